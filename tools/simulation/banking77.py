"""Which of Banking77's test messages each of 288 versions of a TF-IDF classifier gets right."""

import csv
import hashlib
import json
import tempfile
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy
from sklearn.feature_extraction.text import CountVectorizer, TfidfTransformer
from sklearn.naive_bayes import MultinomialNB
from sklearn.preprocessing import normalize

SETTINGS = {
    "terms": ("words", "word pairs", "characters"),
    "stop words": (None, "english"),
    "fewest uses": (1, 3),
    "idf": (False, True),
    "log counts": (False, True),
    "examples per intent": (5, 10, 20),
    "classifier": ("centroid", "naive Bayes"),
}
# A value for each of the settings, in their order.
Version = tuple


def results(folder: Path) -> dict[Version, list[float]]:
    """`folder` has train.csv and test.csv. The answer is cached in the folder for temporary files."""
    sources = (Path(__file__), folder / "train.csv", folder / "test.csv")
    key = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    cache = Path(tempfile.gettempdir()) / f"mcp-evals-banking77-{key}.json"
    if not cache.is_file():
        cache.write_text(json.dumps(list(_classify(*map(_read, sources[1:])))), encoding="utf-8")
    stored = json.loads(cache.read_text(encoding="utf-8"))
    return {tuple(version): list(map(float, right)) for version, right in stored}


def _read(path: Path) -> tuple[numpy.ndarray, numpy.ndarray]:
    with path.open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    return numpy.array([row["text"] for row in rows]), numpy.array([row["category"] for row in rows])


def _classify(train: tuple, test: tuple) -> Iterator[tuple[Version, str]]:
    (texts, labels), (messages, expected) = train, test
    terms, stop_words, fewest_uses, idf, log_counts, examples, classifiers = SETTINGS.values()
    intents, shuffled = numpy.unique(labels), numpy.random.RandomState(0).permutation(len(labels))
    for kind, stop, count in product(terms, stop_words, examples):
        picked = numpy.concatenate([shuffled[labels[shuffled] == intent][:count] for intent in intents])
        counter = _counter(kind, stop)
        known, unseen = counter.fit_transform(texts[picked]), counter.transform(messages)
        for fewest, has_idf, has_log in product(fewest_uses, idf, log_counts):
            kept = known.getnnz(axis=0) >= fewest
            weigh = TfidfTransformer(use_idf=has_idf, sublinear_tf=has_log)
            features = weigh.fit_transform(known[:, kept]), weigh.transform(unseen[:, kept])
            for classifier in classifiers:
                right = _predict(classifier, *features, labels[picked]) == expected
                yield (kind, stop, fewest, has_idf, has_log, count, classifier), "".join(map(str, right * 1))


def _counter(terms: str, stop_words: str | None) -> CountVectorizer:
    if terms != "characters":
        return CountVectorizer(stop_words=stop_words, ngram_range=(1, 1 if terms == "words" else 2))
    words = CountVectorizer(stop_words=stop_words).build_analyzer()
    return CountVectorizer(
        analyzer="char_wb", ngram_range=(3, 4), preprocessor=lambda text: " ".join(words(text))
    )


def _predict(classifier: str, known, unseen, labels: numpy.ndarray) -> numpy.ndarray:
    bayes = MultinomialNB(alpha=0.1).fit(known, labels)
    if classifier == "naive Bayes":
        return bayes.predict(unseen)
    return bayes.classes_[(unseen @ normalize(bayes.feature_count_).T).argmax(axis=1)]
