"""The screen changes no bit, whatever the rows are like, and on every CPU."""

from contextlib import contextmanager

import llvmlite.binding as llvm
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from llvmlite import ir
from support.cases import fit_bits
from support.inside import measured
from support.processes import output_of

from dkmed import KMedoids
from dkmed.algorithms.nearest import rank_centres
from dkmed.algorithms.ranking import Ranking
from dkmed.algorithms.refine.pairs import near_pairs
from dkmed.algorithms.refine.pricing import all_earnings
from dkmed.metrics.dense import screen
from dkmed.metrics.dense.screen import rough, times
from dkmed.metrics.dense.screen.rounding import LOST
from dkmed.metrics.space import count_measured, matrix, notes_on
from dkmed.simd import products

pytestmark = pytest.mark.skipif(not products.own_way(), reason="this CPU has no screen")


def groups(random, n, width):
    """Near a space of few dimensions, as embeddings are."""
    return random.normal(size=(n, 6)) @ random.normal(size=(6, width)) + random.random((n, width))


def lopsided(random, n, width):
    """Rounding loses the same from each column, and so moves a row as far as it can."""
    levels = random.integers(-3, 4, (n // 2, 1)) + random.choice([-0.49, 0.49], (n // 2, 1))
    half = np.tile(levels + random.normal(size=levels.shape) / 20, width)
    half[:, 0] = 63
    return np.stack([half, -half], 1).reshape(-1, width)


KINDS = {
    "groups": groups,
    "noise": lambda r, n, w: r.normal(size=(n, w)),
    "large offset": lambda r, n, w: groups(r, n, w) + 1e6,
    "near-duplicates": lambda r, n, w: (
        groups(r, 40, w)[r.integers(40, size=n)] * r.normal(1, 1e-6, (n, w))
    ),
    "one huge column": lambda r, n, w: groups(r, n, w) * np.r_[1e4, np.ones(w - 1)],
    "two far groups": lambda r, n, w: groups(r, n, w) + r.choice([0, 1e4], (n, 1)),
    "heavy tails": lambda r, n, w: groups(r, n, w) * r.standard_cauchy((n, 1)) ** 2,
    "one far row": lambda r, n, w: groups(r, n, w) * np.where(np.arange(n) == 7, 1e14, 1)[:, None],
    "ties": lambda r, n, w: r.integers(1, 3, (n, 8)).repeat(-(-w // 8), 1)[:, :w] * 1.0,
    "signs": lambda r, n, w: r.choice([-1.0, 1], (n, 1)) * r.uniform(0.9, 1, (n, 1)) * np.ones(w),
    "tiny": lambda r, n, w: groups(r, n, w) * 1e-6,
    "all alike": lambda r, n, w: np.ones((n, w)),
    "lopsided": lopsided,
}
WAYS = [(m, o) for m in ("euclidean", "cosine") for o in ("median", "means")]


@contextmanager
def screening(on):
    """When it is on, it is used even where it would not pay."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(screen, "_LEAST_WORK", 0 if on else np.inf)
        patch.setattr(times, "of_site", lambda _: -1000)
        patch.setattr(times, "of_pair", lambda _: 0)
        yield


def findings(metric, rows, sites):
    space, found = metric.measure(rows, sites), []
    for depth in (2, 4):
        found.append(out := Ranking.by_place(rows.size, depth))
        rank_centres(space, np.arange(rows.size), np.arange(sites.size), out)
    limits = out.costs[-rows.size :]  # each is a pair's very cost
    flipped = metric.measure(sites, rows)
    found += near_pairs(space, flipped, np.arange(sites.size), limits * (1 + 2e-7), 2**20)
    return [*found, all_earnings(space, flipped, np.ones(rows.size), limits)]


def check(rows, *way):
    metric, points = measured(rows, *way)
    found = []
    for on in (False, True):
        with screening(on):
            assert ("screen" in notes_on(metric.measure(points, points))) == on
            sites = points.take(np.arange(0, points.size, 2))
            found.append(findings(metric, points, sites) + findings(metric, points, points))
    np.testing.assert_equal(*found)


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("kind", KINDS)
def test_rankings_pairs_and_earnings_keep_their_bits(kind, dtype):
    for way, width in zip(WAYS * 2, [48, 50, 131, 384, 777, 64, 129, 263], strict=True):
        check(KINDS[kind](np.random.default_rng(0), 302, width).astype(dtype), *way)


@given(st.sampled_from(list(KINDS)), st.integers(65, 110), st.integers(48, 300), st.integers(0, 99))
def test_any_shape(kind, half, width, seed):
    check(KINDS[kind](np.random.default_rng(seed), 2 * half, width).astype("f4"), *WAYS[seed % 4])


@pytest.mark.parametrize("scale", [1e-120, 1e120])
@pytest.mark.parametrize("objective", ["median", "means"])
def test_rows_beyond_the_range_of_float32(scale, objective):
    check(groups(np.random.default_rng(0), 300, 64) * scale, "euclidean", objective)


@pytest.mark.parametrize("kind", ["groups", "heavy tails", "ties", "near-duplicates"])
@pytest.mark.parametrize(("metric", "dtype"), [("euclidean", "f4"), ("cosine", "f8")])
def test_a_whole_fit_keeps_its_bits(kind, metric, dtype):
    rows, found = KINDS[kind](np.random.default_rng(0), 6000, 64).astype(dtype), []
    for on in (False, True):
        with screening(on):
            found.append(fit_bits(rows, n_clusters=20, metric=metric, block_size=700, effort=0.3))
    assert found[0] == found[1]


@pytest.mark.parametrize(("margin", "is_safe"), [(1, True), (0.5, False)])
def test_half_of_the_margin_would_not_do(margin, is_safe):
    metric, points = measured(lopsided(np.random.default_rng(0), 400, 64).astype("f4"))
    with screening(True):
        space = metric.measure(points, points)
    own = notes_on(space)["screen"]
    matrix(own.rough)  # rounds all points
    own.state[2][:, LOST] *= margin
    ones, prices = np.ones(400), np.full(400, 10.0)  # a step in each column, and a quarter
    earned = [all_earnings(each, each, ones, prices) for each in (space, own.plain)]
    assert np.array_equal(*earned) == is_safe


def _add_plainly(builder, sums, unsigned, signed):
    """What the manuals say that `vpdpbusd` does."""
    for byte in range(4):
        up, down = (sums.type([shift] * sums.type.count) for shift in (24 - 8 * byte, 24))
        pair = (
            builder.lshr(builder.shl(unsigned, up), down),
            builder.ashr(builder.shl(signed, up), down),
        )
        sums = builder.add(sums, builder.mul(*pair))
    return sums


LIKE_VNNI = products.VNNI._replace(name="like_vnni", add=_add_plainly)


@pytest.mark.parametrize("way", [products.own_way(), products.AVX2, LIKE_VNNI])
@pytest.mark.parametrize("kind", ["groups", "signs", "heavy tails", "lopsided"])
def test_rough_squares_are_those_of_the_codes(kind, way, monkeypatch):
    monkeypatch.setattr(screen, "own_way", lambda: way)
    metric, points = measured(KINDS[kind](np.random.default_rng(0), 70, 301).astype("f4"))
    with screening(True):
        own = notes_on(metric.measure(points, points))["screen"]
    found, (_, codes, terms, *_) = matrix(own.rough), own.state
    rounded = (codes.view(np.uint8) - 64.0) * terms[:, :1]
    squares = (rounded**2).sum(1)
    wanted = ((rounded[:, None] - rounded) ** 2).sum(2)
    assert (found <= wanted).all()
    assert (found >= wanted - 2e-6 * (squares[:, None] + squares)).all()
    middle, numbers = own.state[7:9]
    lost = (points.values.astype(float) - middle) * numbers[0] - rounded[:, :301]
    assert (np.linalg.norm(lost, axis=1) <= terms[:, LOST]).all()


def test_the_instruction_of_vnni_is_known_to_llvm():
    module, words = ir.Module(), products.VNNI.sums
    function = ir.Function(module, ir.FunctionType(words, [words] * 3), "add")
    builder = ir.IRBuilder(function.append_basic_block())
    builder.ret(products.VNNI.add(builder, *function.args))
    (parsed := llvm.parse_assembly(str(module))).verify()
    machine = llvm.Target.from_default_triple().create_target_machine(cpu="cascadelake")
    assert "vpdpbusd\t%zmm2, %zmm1, %zmm0" in machine.emit_assembly(parsed)


def share_measured(kind):
    """Of the pairs, in each of many tiles."""
    metric, points = measured(KINDS[kind](np.random.default_rng(0), 2000, 384).astype("f4"))
    space, sites = metric.measure(points, points), np.arange(1000)
    tiles = np.arange(1000, 1992).reshape(-1, 16)
    shares = [count_measured(space, rows, sites, 2) / 16_000 for rows in tiles]
    screen = notes_on(space)["screen"]
    return shares, np.count_nonzero(screen.state[2][1000:, LOST]) / 16, screen.suits_a_table(400)


def test_it_rules_out_nearly_all_pairs_or_else_stops():
    shares, tried, suits = share_measured("groups")
    assert (max(shares) < 0.01, tried, suits) == (True, 62, True)
    shares, tried, suits = share_measured("two far groups")
    assert (min(shares), suits) == (1, False)
    assert tried <= 2


@pytest.mark.parametrize(
    ("shape", "compiled"), [((30_000, 16), 0), ((1000, 100), 0), ((3000, 100), 1)]
)
def test_only_a_fit_that_uses_it_compiles_it(shape, compiled):
    rough.tile_function.cache_clear()
    KMedoids(3, refine=False).fit(groups(np.random.default_rng(0), *shape).astype("f4"))
    assert rough.tile_function.cache_info().currsize == compiled


@pytest.mark.parametrize(("features", "way"), [("+avx2,+fma", "avx2"), ("-avx2", "None")])
def test_the_way_follows_the_cpu(features, way):
    code = "from dkmed.simd.products import own_way; print(own_way() and own_way().name)"
    cpu = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": features}
    assert output_of("-c", code, env=cpu).strip() == way
