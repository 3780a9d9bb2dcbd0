"""Every reader either gives a sound result or refuses the file by name."""

import contextlib
import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from onlinepi_gym import FiniteMDP, OnlinePIAgent, solve

FIXTURES = Path(__file__).parents[1] / "fixtures"
ARCHIVES = ["lake-pooled-v1.zip", "lake-monte_carlo-v1.zip", "blackjack-v1.zip", "forest-v1.npz"]
pytestmark = pytest.mark.filterwarnings("ignore::UnicodeWarning", "ignore::RuntimeWarning")


def members(name):
    with zipfile.ZipFile(FIXTURES / name) as archive:
        return {member: archive.read(member) for member in archive.namelist()}


def write(path, contents):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for member, data in contents.items():
            archive.writestr(member, data)
    return path


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def use_or_refuse(path):
    """Open the file and use it. Say whether it was refused."""
    try:
        opened = (OnlinePIAgent if path.suffix == ".zip" else FiniteMDP).load(path)
    except ValueError as error:
        message = str(error)
    else:
        if isinstance(opened, FiniteMDP):
            assert np.allclose(opened.to_arrays()[0].sum(axis=2), 1)
            solve(opened, max_iterations=3)
        else:
            with contextlib.suppress(ValueError):  # It may now be an agent for other spaces.
                opened.set_env("Blackjack-v1" if "blackjack" in path.name else "FrozenLake-v1")
                opened.learn(2)
        return False
    assert path.name in message
    return True


@pytest.mark.parametrize("name", ARCHIVES)
def test_a_cut_foreign_or_newer_file_is_refused_by_name(name, tmp_path):
    path, data = tmp_path / name, (FIXTURES / name).read_bytes()
    for content in [b"", b"not a zip", data[: len(data) // 2], data[:-1]]:
        path.write_bytes(content)
        assert use_or_refuse(path)
    assert use_or_refuse(write(path, {"data": b"{}"}))
    assert use_or_refuse(
        write(path, members(ARCHIVES[0] if name == ARCHIVES[-1] else ARCHIVES[-1]))
    )
    contents = members(name)
    contents["header.json"] = json.dumps(json.loads(contents["header.json"]) | {"version": 99})
    with pytest.raises(ValueError, match=r"version 99.*upgrade"):
        (OnlinePIAgent if path.suffix == ".zip" else FiniteMDP).load(write(path, contents))


@pytest.mark.parametrize("name", ARCHIVES)
def test_no_index_from_a_file_goes_unchecked(name, tmp_path):
    contents = members(name)
    for member in contents.keys() - {"header.json", "q/unsimulated.npy"}:
        array = np.load(io.BytesIO(contents[member]))
        bad = [array.astype(object), None]
        if array.dtype.kind == "i" and array.size:
            bad += [np.full(array.shape, value) for value in (-2, 2**62)]
        for substitute in bad:
            changed = {key: data for key, data in contents.items() if key != member}
            if substitute is not None:
                changed[member] = npy(substitute)
            assert use_or_refuse(write(tmp_path / name, changed)), (member, substitute)


def test_limits_on_size(tmp_path, limits):
    contents = members("forest-v1.npz")
    path = write(tmp_path / "bomb.npz", contents | {"pair.npy": npy(np.zeros(10**6))})
    limits.unpacked_bytes = 10**6
    with pytest.raises(ValueError, match=r"bomb.npz.*unpacked_bytes"):
        FiniteMDP.load(path)
    claim = contents["pair.npy"].replace(b"(9,), }" + b" " * 12, b"(9000000000000,), }")
    with pytest.raises(ValueError, match="size that it declares"):
        FiniteMDP.load(write(path, contents | {"pair.npy": claim}))
    limits.file_bytes = 100
    with pytest.raises(ValueError, match="file_bytes"):
        OnlinePIAgent.load(FIXTURES / ARCHIVES[0])


@settings(max_examples=300)
@given(name=st.sampled_from([*ARCHIVES, "forest-v1.csv"]), data=st.data())
def test_damaged_bytes(name, data, tmp_path_factory):
    content = bytearray((FIXTURES / name).read_bytes())
    pieces = st.binary(max_size=3) | st.sampled_from(
        [b",", b"\n", b'"', b";", b"-", b"1e999", b"%"]
    )
    for place, piece in data.draw(
        st.lists(st.tuples(st.integers(0, len(content)), pieces), max_size=4)
    ):
        content[place : place + (1 if name.endswith("csv") else len(piece))] = piece
    path = tmp_path_factory.getbasetemp() / name
    path.write_bytes(content)
    use_or_refuse(path)


@settings(max_examples=300)
@given(name=st.sampled_from(ARCHIVES), data=st.data())
def test_damaged_contents(name, data, tmp_path_factory):
    contents = members(name)
    member = data.draw(st.sampled_from(["header.json"] * len(contents) + sorted(contents)))
    if member == "header.json":
        node = header = json.loads(contents[member])
        while True:
            key = data.draw(
                st.sampled_from(sorted(node) if isinstance(node, dict) else range(len(node)))
            )
            if not (isinstance(node[key], dict | list) and node[key] and data.draw(st.booleans())):
                break
            node = node[key]
        node[key] = data.draw(
            st.sampled_from([None, -1, 0, 3, 2**70, 0.5, "x", [], [[1]], {}, True])
        )
        contents[member] = json.dumps(header)
    else:
        array = np.load(io.BytesIO(contents[member]))
        changes = [
            array[1:],
            array[::-1],
            np.tile(array, 2),
            array * 0,
            array + 1,
            array[None],
            array / 3,
        ]
        contents[member] = npy(data.draw(st.sampled_from(changes)))
    use_or_refuse(write(tmp_path_factory.getbasetemp() / name, contents))
