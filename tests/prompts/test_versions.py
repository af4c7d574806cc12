import hashlib
import shutil

import pytest

from mcp_evals import PromptNotFoundError, TemplateError, extract_variables, prompt, render_template


def test_templates_take_one_pass_and_escape_nothing():
    template = r"{{ a }} {{b.c}} {{d[1]}} {{a}} \{{e}} {0} {#"
    assert extract_variables(template) == ["a", "b.c", "d[1]"]
    assert (
        render_template(template, {"a": "<{{b.c}}&", "b": {"c": True}, "d": [1, [2]]})
        == "<{{b.c}}& true [2] <{{b.c}}& {{e}} {0} {#"
    )
    with pytest.raises(TemplateError, match="Did you mean name"):
        render_template("{{nmae}}", {"name": 1})


@pytest.mark.anyio
@pytest.mark.quick
async def test_which_version_wins(project):
    def greet(version=None):
        return prompt("greet", "Hi {{name}}", {"name": "Ada"}, version)

    assert greet() == "Hi Ada"
    async with project.server() as tools:

        async def manage(action, **more):
            return await tools.text("prompts", action=action, name="greet", **more)

        assert "already version 1" in await manage("add", content="Hi {{name}}  \r\n")
        for text in ("Hello {{name}}", "Hey {{name}}"):
            await manage("add", content=text)
        digest = hashlib.sha256(b"Hello {{name}}").hexdigest()
        assert [greet(), greet("latest"), greet(digest), greet(2)] == [
            "Hi Ada",
            "Hey Ada",
            "Hello Ada",
            "Hello Ada",
        ]
        assert "-Hello {{name}}\n+Hey {{name}}" in await manage("diff")
        await manage("promote", version="2")
        await manage("promote", version="latest")
        assert [greet(), greet("explicit")] == ["Hey Ada", "Hi Ada"]
        assert "from version 3 to version 2" in await manage("rollback")
        assert (await manage("show")).endswith("Hello {{name}}")
        assert "It uses title, which version 3 does not" in await manage("add", content="{{title}}")
    for name, version in (("greet", "abcdef123"), ("greet", 9), ("other", "latest"), ("other", None)):
        with pytest.raises(PromptNotFoundError):
            prompt(name, version=version)
    shutil.rmtree(project.root / ".mcp-evals")
    assert greet() == "Hello Ada"
    assert not (project.root / ".mcp-evals").exists()


def test_versions_are_swept(project):
    project.write_eval(
        "from mcp_evals import prompt\nEval('e', data=[Case(n, 'new') for n in range(9)], task=lambda _: prompt('p', 'old'), scorers=[scorers.exact_match()])"
    )
    project.run()
    project.cli("prompts", "add", "p", "--content", "new")
    (sweep,) = project.json("run", "--prompt", "p=1,2")["sweeps"]
    assert [(row["settings"], row["standing"]) for row in sweep["rows"]] == [
        ({"p": "2"}, "best"),
        ({"p": "1"}, "worse"),
    ]
    assert "has no version '7'" in project.text("run", "--prompt", "p=7", code=2)
