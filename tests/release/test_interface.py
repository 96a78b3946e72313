"""Every name, parameter and flag of each release is still there, and means the same."""

import pytest

from tests.release.interface import breaks, command_breaks, describe, describe_commands, look_up
from tests.release.record import RELEASES, read


def each_of(file):
    return [
        pytest.param(name, released, id=f"{release} {name}")
        for release in RELEASES
        for name, released in read(release, file).items()
    ]


@pytest.mark.parametrize(("name", "released"), each_of("names.json"))
def test_a_released_name_takes_the_released_calls(name, released):
    assert breaks(released, describe(look_up(name), inherited=True)) == []


@pytest.mark.parametrize(("command", "released"), each_of("commands.json"))
def test_a_released_command_takes_the_released_flags(command, released):
    assert command_breaks(released, describe_commands()[command]) == []


@pytest.mark.parametrize(
    ("later", "is_broken"),
    [
        (lambda query, k=4, new=None, *, seed=0, newer=1: None, False),
        (lambda query, k=4, **options: None, False),
        (lambda query=None, k=4, seed=0: None, False),
        (lambda text, k=4, *, seed=0: None, True),
        (lambda query, new=None, k=4, *, seed=0: None, True),
        (lambda query, *, k=4, seed=0: None, True),
        (lambda query, /, k=4, *, seed=0: None, True),
        (lambda query, k=5, *, seed=0: None, True),
        (lambda query, k=4: None, True),
        (lambda query, k=4, *, seed=0, new: None, True),
    ],
)
def test_the_guard_tells_a_wider_signature_from_a_broken_one(later, is_broken):
    released = describe(lambda query, k=4, *, seed=0: None)
    assert bool(breaks(released, describe(later))) == is_broken
