import pytest

from mcp_evals.support.reasoning import without_reasoning


@pytest.mark.parametrize(
    ("text", "answer"),
    [
        ("<think>Paris?</think>\n\nRome", "Rome"),
        ("Paris?\n</think>\n\nRome", "Rome"),
        ("<Thinking>a</Thinking>Rome <think>b</think>it is", "Rome it is"),
        ("<think>a <reasoning>b</reasoning> c</think>Rome", "Rome"),
        ("<think>a</think>b</think>Rome", "Rome"),
        ("[THINK]Paris?[/THINK]Rome", "Rome"),
        ("<think>It could be Paris, but", ""),
        ("Rome\n<think>or Paris", "Rome"),
    ],
)
def test_reasoning_is_left_out(text, answer):
    assert without_reasoning(text) == answer


@pytest.mark.parametrize(
    "text",
    [
        " Rome\n",
        "Models write a <think> tag first.",
        "It ends with `</think>`.",
        '{"note": "a stray </think>"}',
    ],
)
def test_a_text_without_reasoning_is_unchanged(text):
    assert without_reasoning(text) == text
