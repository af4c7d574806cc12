import pytest

import mcp_evals
from mcp_evals import Case, Eval
from mcp_evals.project.settings import load_settings


@pytest.fixture
def settings(project, scripted):
    """With a judge on the scripted server."""
    endpoint = scripted.endpoint()
    project.write(
        "mcp-evals.toml",
        f'judge_model = "{endpoint["model"]}"\napi_base = "{endpoint["api_base"]}"\nmax_retries = 0\n',
    )
    return load_settings(project.root)


@pytest.fixture
def stored_run(settings):
    """Runs an eval in this process whose case `c<n>` gives the nth output, or raises it."""

    def make(outputs, scorer=lambda output: 1, inputs=None, metadata=lambda n: None, **options):
        def task(input, case):
            output = outputs[int(case.id[1:])]
            if isinstance(output, Exception):
                raise output
            return output

        data = [
            Case(inputs[n] if inputs else f"q{n}", metadata=metadata(n), id=f"c{n}")
            for n in range(len(outputs))
        ]
        named = mcp_evals.scorer(scorer, name="good")
        return mcp_evals.run(Eval("e", data=data, task=task, scorers=[named], **options))

    return make
