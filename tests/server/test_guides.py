import re

import pytest

from mcp_evals.operations.authoring.guides import guide, guide_at, guide_titles


def test_every_page_that_a_page_links_to_can_be_read():
    links = {
        link for name in guide_titles() for link in re.findall(r"\]\((?!http)([^)]+\.md[^)]*)\)", guide(name))
    }
    assert {"datasets.md", "judges.md"} <= links
    assert [link for link in links if guide_at(link) is None] == []


@pytest.mark.parametrize(
    ("address", "page"),
    [
        ("evals://datasets", "datasets"),
        ("evals://datasets.md", "datasets"),
        ("evals://api/datasets.md#files", "datasets"),
        ("evals://api/datasets", None),
        ("evals://../README.md", None),
        ("file:///datasets.md", None),
    ],
)
def test_which_page_an_address_means(address, page):
    assert guide_at(address) == page


@pytest.mark.anyio
async def test_the_address_of_a_merged_page_leads_to_the_page_that_took_it_in(project):
    merged = {"projects": "installing", "versions": "regressions", "models": "metering", "limits": "settings"}
    async with project.server() as tools:
        listed = {str(one.uri): one.description for one in (await tools.client.list_resources()).resources}
        for old, page in merged.items():
            assert listed[f"evals://{old}"] == f"Now part of evals://{page}"
            for address in (f"evals://{old}", f"evals://api/{old}.md#part"):
                assert (await tools.client.read_resource(address)).contents[0].text == guide(page)
