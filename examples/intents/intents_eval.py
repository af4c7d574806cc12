from classifier import Classifier

from mcp_evals import Dataset, Eval, fixture, metrics, scorers


@fixture(scope="run")
def classifier():
    return Classifier()


# The messages were written and labelled by a model. Most are about delivery, and few about fraud.
Eval(
    "intents",
    data=Dataset.from_file("messages.csv", input="message", expected="intent"),
    fixtures=[classifier],
    task=lambda message, classifier: classifier.classify(message),
    scorers=[scorers.exact_match()],
    metrics=[metrics.f1(average="macro"), metrics.recall(positive="fraud", name="fraud_recall")],
)
