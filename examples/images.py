"""Choose the few images that are most worth labelling, and let each label its own cluster.

The images are scikit-learn's handwritten digits. Embeddings work the same way.
"""

import argparse

from sklearn.datasets import load_digits
from sklearn.neighbors import KNeighborsClassifier

from dkmed import KMedoids

BUDGET = 30


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=1797, help="how many of the images to use")
    size = parser.parse_args().size
    images, digits = (array[:size] for array in load_digits(return_X_y=True))

    model = KMedoids(BUDGET, metric="cosine").fit(images)
    answers = digits[model.medoid_indices_]  # the only labels that are asked for
    print("Images to label:", *model.medoid_indices_)
    print("They show:", *answers)
    print(f"Labelled from the medoids: {(answers[model.labels_] == digits).mean():.1%} right")

    plain = KNeighborsClassifier(1, metric="cosine").fit(images[:BUDGET], digits[:BUDGET])
    print(f"Labelled from images 0 to {BUDGET - 1}: {plain.score(images, digits):.1%} right")


if __name__ == "__main__":
    main()
