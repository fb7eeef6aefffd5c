"""Help, man pages, completion and the package's lists, against each other."""

import re

import pytest

from harness import BUILD, DEJA, DEJAD, ROOT, run

FLAG = r"--[a-z][a-z0-9-]*"


def page(name):
    if not (BUILD / "dist" / name).exists():
        pytest.skip("the man pages were not built: scdoc is not installed")
    return re.sub(r"\\f[BIRP]|\\&", "", (BUILD / "dist" / name).read_text()).replace("\\-", "-")


def commands(*words):
    """Each command's words and help, at any depth."""
    text = run(DEJA, *words, "--help").stdout
    yield words, text
    for line in text.partition("\nCommands:\n")[2].partition("\n\n")[0].splitlines():
        yield from commands(*words, line.split()[0])


def completions(*words):
    script = ('source "$0"; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1));'
              '_deja "$1" "${@: -1}" "${@: -2:1}"; echo "${COMPREPLY[@]}"')
    return set(run("bash", "-c", script, ROOT / "dist/completion.sh", *words,
                   env={"PATH": f"{BUILD}:/usr/bin:/bin"}).stdout.split())


def test_the_daemons_flags_are_the_same_everywhere():
    table = set(re.findall(f'{{ "({FLAG})"', (ROOT / "target/main.c").read_text()))
    assert "--listen" in table
    assert set(re.findall(FLAG, run(DEJAD, "--help").stdout)) == table
    assert set(re.findall(f"(?m)^({FLAG})", page("dejad.8"))) == table
    assert completions("dejad", "--") == table


def test_the_keys_are_the_same_everywhere():
    def settings(text, heading, key):
        parts = re.split(heading, text)
        return {f"{kind}.{name}=" for kind, body in zip(parts[1::2], parts[2::2])
                for name in re.findall(key, body)}

    table = settings(run(DEJAD, "--help-config").stdout, r"(?m)^\[(\w+)", r"(?m)^  (\S+)")
    assert {"cache.size=", "target.chap-secret-file="} < table
    assert settings(page("deja.conf.5"), r"\.SS \[(\w+)", r"(?m)^([a-z0-9-]+)\n\.RS") == table
    assert completions("dejad", "--set", "") == table


def test_the_commands_and_their_flags_are_the_same_everywhere():
    helps = dict(commands())
    table = set(re.findall(r'X\("([a-z-]+)"', (ROOT / "tools/commands.h").read_text()))
    assert {words[0] for words in helps if words} == table == completions("deja", "")
    assert completions("deja", "trace", "d") == {"dump"}
    assert completions("deja", "overlay", "e") == {"export"}
    assert completions("deja", "trace", "dump", "") == set(), "file names are left to the shell"
    parts = re.split(r"\.SS deja (.*)", page("deja.1"))
    sections = {tuple(name.split()): body for name, body in zip(parts[1::2], parts[2::2])}
    assert set(sections) == set(helps) - {()}
    for words, body in sections.items():
        assert set(re.findall(FLAG, body)) == set(re.findall(FLAG, helps[words])), words
    for words in ("bench",), ("trace", "dump"):
        assert completions("deja", *words, "--") == set(re.findall(FLAG, helps[words]))


def test_the_package_has_the_programs_version_and_needs_what_a_build_needs():
    version = re.match(r"deja \((.*?)\)", (ROOT / "debian/changelog").read_text())[1]
    for program in DEJA, DEJAD:
        assert run(program, "--version").stdout == f"{program.name} {version}\n"
    needed = " ".join(re.findall(r"(?m)^build (.*)", (ROOT / "tools/packages.txt").read_text()))
    listed = re.findall(r"(?m)^ (\S+),$", (ROOT / "debian/control").read_text())
    assert set(needed.split()) - set(listed) == {"gcc", "libc6-dev"}, "add it to debian/control"


def test_help_takes_a_command():
    for words, text in commands():
        assert run(DEJA, "help", *words).stdout == text


@pytest.mark.parametrize("words, start", [
    (["status", "--jsn"], "deja status: unrecognized option '--jsn'"),
    (["lab", "list", "--yes"], "deja lab: list takes no --yes"),
])
def test_a_wrong_option_is_named_with_its_command(words, start):
    assert run(DEJA, *words, status=2).stderr.startswith(start)
