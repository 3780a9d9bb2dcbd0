import csv

import numpy as np
import pytest
from problems import same_model, stock_model

from onlinepi_gym import FiniteMDP, solve

CLEAN = """gamma,0.5
start,café
state,action,next_state,probability,cost,terminated
café,wait,café,0.25,1.5,false
café,wait,gare,0.75,-2,false
gare,ride,home,1,1200,true
gare,wait,gare,1,1000.5,false
"""


def load(tmp_path, content, **options):
    path = tmp_path / "model.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return FiniteMDP.load(path, **options)


def test_the_clean_file(tmp_path):
    mdp = load(tmp_path, CLEAN)
    assert (mdp.state_labels, mdp.action_labels) == (("café", "gare", "home"), ("wait", "ride"))
    assert np.allclose(solve(mdp).costs, [(0.375 + 0.75 * 598) / 0.875, 1200, 0])
    assert mdp.initial.tolist() == [1, 0, 0]
    assert load(tmp_path, CLEAN, gamma=0.9).gamma == 0.9


def reordered(text):
    lines = text.splitlines()
    return "\n".join(lines[:2] + [",".join(line.split(",")[::-1]) for line in lines[2:]])


@pytest.mark.filterwarnings("ignore::UnicodeWarning")
@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("é", "e\u0301"),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=;\n" + CLEAN.replace(",", ";").replace(".", ",").replace("1000,5", "1.000,5"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("state,action,next_state,probability", " State ,ACTION,Next State,Prob."),
        reordered(CLEAN),
        "Gamma ray model, draft 2,,,\n,,,,,\n" + CLEAN.replace("\n", ",,\n,,,\n\n"),
        CLEAN.replace("0.25", "1/4").replace("0.75", "75%").replace("-2", "−2"),
        CLEAN.replace("1200", '"1,200"').replace("-2", "($2.00)").replace("0.25", '"0.25"'),
        CLEAN.replace("true", "Yes").replace(",false", ""),
        CLEAN.replace("gamma,0.5", "# Discount: 0.5").replace("start,café", "Start = café")
        + "# end",
        CLEAN.replace("terminated", "terminated,notes").replace("true", "true,the last train"),
    ],
)
def test_a_file_as_people_save_it_gives_the_same_model(content, tmp_path):
    mdp, clean = load(tmp_path, content), load(tmp_path, CLEAN)
    assert same_model(mdp, clean)
    assert (mdp.state_labels, mdp.action_labels) == (clean.state_labels, clean.action_labels)


def test_a_code_page_is_guessed_aloud_or_given(tmp_path):
    content = CLEAN.replace("café", "кафе").encode("cp1251")
    with pytest.warns(UnicodeWarning, match="Windows-1252"):
        load(tmp_path, content)
    assert load(tmp_path, content, encoding="cp1251").state_labels[0] == "кафе"


def test_numbers_as_labels_keep_their_order(tmp_path):
    rows = "".join(f"{x},{u},{x}.0,1,{x * u}\n" for x in (10, 2, 1) for u in (1, 0))
    mdp = load(tmp_path, "state,action,next_state,probability,reward\n" + rows, gamma=0.5)
    assert (mdp.state_labels, mdp.action_labels) == ((1, 2, 10), range(2))
    assert solve(mdp).values.tolist() == [2, 4, 20]


def test_mdpsolvers_two_files(tmp_path):
    rewards = tmp_path / "rewards.csv"
    rewards.write_text("state,action,reward\n1,0,4\n0,0,1\n")
    text = "from_state,action,to_state,probability\n0,0,1,1\n1,0,1,1\n"
    assert solve(load(tmp_path, text, gamma=0.5, rewards=rewards)).values.tolist() == [5, 8]
    rewards.write_text("s,a,r\n0,0,1\n")
    with pytest.raises(ValueError, match=r"line 3.*no row in"):
        load(tmp_path, text, gamma=0.5, rewards=rewards)


@pytest.mark.parametrize("first", [0, 1])
def test_the_header_of_craam_and_mdps_jl(first, tmp_path):
    x, y = first, first + 1
    text = f"idstatefrom,idaction,idstateto,probability,reward\n{x},{x},{y},1,1\n{y},{x},{y},1,4\n"
    assert solve(load(tmp_path, text, gamma=0.5)).values.tolist() == [5, 8]


def load_two(tmp_path, header, reward_header):
    rewards = tmp_path / "rewards.csv"
    rewards.write_text(f"{reward_header}\n0,0,1\n1,0,4\n")
    return load(tmp_path, f"{header}\n0,0,1,1\n1,0,1,1\n", gamma=0.5, rewards=rewards)


@pytest.mark.filterwarnings("error")
def test_mdpsolvers_own_headers(tmp_path):
    mdp = load_two(tmp_path, "stateFrom,action,stateTo,probability", "stateFrom,action,reward")
    assert solve(mdp).values.tolist() == [5, 8]
    with pytest.raises(ValueError, match="rewards="):
        FiniteMDP.load(tmp_path / "model.csv", gamma=0.5)


@pytest.mark.parametrize(
    ("header", "reward_header"),
    [
        ("i,u,j,chance", "s,a,r"),
        ("A title\nstate,action,state2,p", "s,a,r"),
        ("s,a,s',p", "state,action,payoff"),
        ("V1,V2,V3,V4", "V1,V2,V3"),
    ],
)
def test_mdpsolvers_files_are_read_by_position_aloud(header, reward_header, tmp_path):
    with pytest.warns(UserWarning, match="by position") as caught:
        assert solve(load_two(tmp_path, header, reward_header)).values.tolist() == [5, 8]
    assert caught[0].filename == __file__


@pytest.mark.filterwarnings("ignore:.*by position")
def test_files_by_position_as_spreadsheets_save_them(tmp_path):
    rewards = tmp_path / "rewards.csv"
    rewards.write_text("i;u;g\n0,0;0,0;1,5\n", encoding="utf-16")
    text = "i,u,j,q\n0.0,0.0,0.0,1.0\n"
    assert solve(load(tmp_path, text, gamma=0.5, rewards=rewards)).values == 3
    with pytest.raises(ValueError, match="line 2: the probability is empty"):
        load(tmp_path, "i,u,j,q\n0,0,0,\n", gamma=0.5, rewards=rewards)


@pytest.mark.parametrize(
    ("header", "reward_header", "message"),
    [
        ("from,to,move,p", "s,a,r", "no column 'action'"),
        ("", "s,a,r", "no header"),
        ("0.0,1.0,1.0,1.0", "s,a,r", "no header"),
        ("s,a,s',p", "state,action,total cost", "neither"),
        ("s,a,s',p", "state,action,cots", "Did you mean 'cost'"),
    ],
)
def test_positions_are_not_used_against_the_header(header, reward_header, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        load_two(tmp_path, header, reward_header)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("wait,gare,0.75", "wait,grae,0.75", r"line 5.*'grae'.*typo.*Did you mean 'gare'"),
        ("gare,wait", "Gare,wait", "line 7.*'Gare'.*typo"),
        ("0.75", "0.7", "line 4, state 'café', action 'wait'.*0.95"),
        ("0.75", "-0.75", "line 5.*negative"),
        ("0.75", "3-Apr", "line 5.*not a number.*date"),
        ("0.75", "3/0", "line 5.*finite"),
        ("0.75", "0,75", "line 5.*7 cells"),
        ("1200", "nan", "line 6.*'nan' is not a number"),
        ("1200", "", "line 6.*cost is empty"),
        ("true", "maybe", "line 6.*true or false"),
        ("probability", "likelihood", "line 3.*no column 'probability'"),
        ("cost", "price", "line 3.*neither"),
        ("terminated", "reward", "line 3.*both"),
        ("terminated", "termnated", "line 3.*Did you mean 'terminated'"),
        ("terminated", "action", "line 3.*two columns"),
        ("gamma,0.5", "gamma,1.5", "line 1.*gamma"),
        ("gamma,0.5", "gamma,0,5", "line 1.*one value"),
        ("gamma,0.5", "", "no discount"),
        ("gamma,0.5", "version,2", "line 1.*version is 2"),
        ("start,café", "start,cafe", "line 2.*Did you mean 'café'"),
        ("start,café", "start,café,0.5", "line 2.*sum to 0.5"),
        ("1000.5,false\n", "1,false\ngamma,0.3", "line 8.*below the header"),
        (CLEAN, "", "no header"),
    ],
)
def test_what_is_wrong_names_the_line_and_the_cause(old, new, message, tmp_path):
    with pytest.raises(ValueError, match=f"model.csv.*{message}"):
        load(tmp_path, CLEAN.replace(old, new))


def test_a_number_with_two_readings_is_not_guessed(tmp_path):
    header = "state;action;next_state;probability;reward\n"
    for rows in ["a;x;a;1;1.250", "a;x;a;1;1,250", "a;x;a;1,0;1.250"]:
        with pytest.raises(ValueError, match=r"line 2.*ambiguous"):
            load(tmp_path, header + rows, gamma=0)
    assert solve(load(tmp_path, header + "a;x;a;1,0;1,250", gamma=0)).values == 1.25


@pytest.mark.parametrize("suffix", ["csv", "npz"])
@pytest.mark.parametrize("name", ["Taxi-v4", "CliffWalkingSlippery-v1"])
def test_a_saved_model_reads_back(name, suffix, tmp_path):
    mdp = stock_model(name)
    mdp.save(tmp_path / f"model.{suffix}")
    loaded = FiniteMDP.load(tmp_path / f"model.{suffix}")
    assert same_model(loaded, mdp)
    assert (loaded.state_labels, loaded.action_labels) == (mdp.state_labels, mdp.action_labels)


def test_labels_stay_text_in_a_spreadsheet(tmp_path):
    risky = ["=1+1", "+x", "-x", "@x", "007", "1/2", "TRUE", "May 3", "'q", "#1", ""]
    labels = [*risky, 'a,"b"\nc', "start", "state", "é"]
    n = len(labels)
    mdp = FiniteMDP.from_arrays(
        np.eye(n)[:, None],
        costs=np.arange(n) / 7,
        gamma=0.5,
        state_labels=labels,
        action_labels=["=a"],
    )
    mdp.save(tmp_path / "model.csv")
    with (tmp_path / "model.csv").open(encoding="utf-8-sig", newline="") as file:
        cells = {cell for row in csv.reader(file) for cell in row}
    assert not cells & {*risky, "=a"}
    loaded = FiniteMDP.load(tmp_path / "model.csv")
    assert same_model(loaded, mdp)
    assert (loaded.state_labels, loaded.action_labels) == (tuple(labels), ("=a",))
