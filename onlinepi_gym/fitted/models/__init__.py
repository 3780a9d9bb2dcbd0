"""The models of a policy and of a value: a network, or any of scikit-learn's."""
