"""Find the most typical document of each topic, among rows of a million columns that stay sparse.

The documents are made up: words of one topic, among common words and rare names.
"""

import argparse

import numpy as np
from sklearn.feature_extraction.text import HashingVectorizer, TfidfTransformer
from sklearn.pipeline import make_pipeline

from dkmed import KMedoids

TOPICS = {
    "cooking": "flour butter oven simmer garlic onion bake sauce",
    "finance": "shares bond profit market bank rates trade dividend",
    "football": "goal striker league match penalty coach keeper season",
    "weather": "rain storm wind forecast cloud frost sunny showers",
}
COMMON = "the a of and to in today new more after"


def write(topic, random):
    words = [*random.choice(TOPICS[topic].split(), 10), *random.choice(COMMON.split(), 8)]
    words += [f"name{number}" for number in random.integers(100_000, size=2)]
    return " ".join(random.permutation(words))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=20_000, help="how many documents to make")
    random = np.random.default_rng(0)
    topics = random.choice(list(TOPICS), parser.parse_args().size)
    documents = [write(topic, random) for topic in topics]

    words = make_pipeline(HashingVectorizer(alternate_sign=False), TfidfTransformer())
    rows = words.fit_transform(documents)
    print(f"{rows.shape[1]:,} columns, of which a row uses {rows.nnz / rows.shape[0]:.0f}")

    model = KMedoids(len(TOPICS), metric="cosine").fit(rows)
    for label, medoid in enumerate(model.medoid_indices_):
        members = topics[model.labels_ == label]
        alike = (members == topics[medoid]).sum()
        print(f"{len(members)} documents, {alike} of them on {topics[medoid]}, such as:")
        print("   ", documents[medoid])

    new = "more wind and rain after the storm"
    (label,) = model.predict(words.transform([new]))
    print(new, "->", topics[model.medoid_indices_[label]])


if __name__ == "__main__":
    main()
