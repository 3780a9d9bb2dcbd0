"""Messages are written for Python. This adds what their advice means on the command line."""

import re

_FLAGS = {
    "OnlinePIAgent.load(path, base_policy=...)": "--base-policy module:name",
    "base_policy='env'": "The base policy env",
    "A base_policy that": "A --base-policy that",
}
_SETTING = re.compile(
    r"\b(q_factors|exploration|improvement|simulator|update_policy)=('\w+'|None|True|False)"
)
_IN_TOML = {"None": '"none"', "True": "true", "False": "false"}
_NEEDS_CODE = re.compile(r"OnlinePIAgent\.load\(|Approximate\(features=")


def for_the_command_line(message: object) -> str:
    text = str(message)
    for in_python, as_a_flag in _FLAGS.items():
        text = text.replace(in_python, as_a_flag)
    if settings := _SETTING.findall(text):
        name, value = settings[-1]
        in_toml = _IN_TOML.get(value, value.replace("'", '"'))
        text += f" Settings go in a TOML file for --agent, in lines such as {name} = {in_toml}."
    if _NEEDS_CODE.search(text):
        text += " That takes a Python script."
    return text
