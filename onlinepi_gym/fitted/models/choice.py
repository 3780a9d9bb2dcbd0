"""Which models the settings ask for: the networks, unless they name scikit-learn's."""

from ...algorithm.context import Context
from ..settings import ApproximateSettings
from .features import Features
from .network_policy import NetworkPolicy
from .network_value import NetworkValue
from .protocols import PolicyModel
from .scikit import ScikitPolicy, ScikitValue
from .value import Value


def new_models(context: Context, settings: ApproximateSettings) -> tuple[PolicyModel, Value]:
    """Return a policy model and a value, neither of which is fitted yet."""
    features = Features(context, settings.features, one_hot=settings.policy is None)
    base, actions = context.current_policy.base, context.current_policy.states.actions
    value = Value(features, NetworkValue())
    if settings.value is not None:
        value = Value(features, ScikitValue(settings.value, settings.samples))
    if settings.policy is None:
        return NetworkPolicy(features, base, actions), value
    return ScikitPolicy(settings.policy, features, actions), value
