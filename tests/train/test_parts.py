"""Batches, dropout, the schedule, options and vocabularies: whatever needs no training."""

import logging

import jax
import numpy as np
import pytest

from jaxnmt.errors import JaxnmtError
from train.batches import Batcher
from train.checkpoint import VERSION, Checkpoint, load_checkpoint, save_checkpoint
from train.corpus import Corpus
from train.dropout import hashed_dropout, threefry_dropout
from train.encoding import Side, encode
from train.options import RECIPES, parse_options
from train.progress import Progress
from train.vocabularies import obtain_vocabularies


def options(*arguments):
    return parse_options(["--train-sets", "a", "b", *map(str, arguments)])


def random_pairs(count):
    rng = np.random.default_rng(0)
    lengths = 2 + rng.gamma(6, 2.5, count).astype(int)
    return [(rng.integers(1, 99, n), rng.integers(1, 99, n + rng.integers(4))) for n in lengths]


@pytest.mark.parametrize(("count", "words", "devices"), [(500, 256, 1), (500, 256, 3), (1, 1, 2)])
def test_an_epoch_holds_each_pair_once(count, words, devices):
    pairs = random_pairs(count)
    batcher = Batcher(pairs, words=words, shapes=4, devices=devices)
    batches = [batcher.build(plan) for plan in batcher.epoch(np.random.default_rng(1))]
    found = []
    for batch in batches:
        assert len(batch.source) == devices
        assert (batch.positions >= 0).sum() <= max(words, *(len(t) for _, t in pairs))
        for source, lengths, target, positions in zip(*batch, strict=True):
            real = np.isin(np.arange(target.size), positions).reshape(target.shape)
            found += [
                (list(source[: lengths[row], row]), list(target[real[:, row], row]))
                for row in np.flatnonzero(lengths)
            ]
    assert sorted(found) == sorted((list(source), list(target)) for source, target in pairs)
    shapes = {tuple(x.shape for x in batch) for batch in batches}
    assert shapes == {tuple(x.shape for x in batch) for batch in batcher.examples()}
    assert len(shapes) <= 4


def test_few_shapes_leave_little_padding():
    pairs = random_pairs(20_000)
    plans = Batcher(pairs, words=1024, shapes=8, devices=1).epoch(np.random.default_rng(0))
    padded = sum((shape.source_time + shape.target_time) * shape.rows for shape, _ in plans)
    assert padded < 1.2 * sum(len(source) + len(target) for source, target in pairs)


@pytest.mark.parametrize("make_dropout", [hashed_dropout, threefry_dropout])
def test_dropout_keeps_the_mean_and_changes_its_mask(make_dropout):
    @jax.jit
    def twice(seed, x):
        dropout = make_dropout(jax.random.key(seed), 0.2)
        return dropout(x), dropout(x)

    ones = np.ones((333, 301), np.float32)
    (first, second), (reseeded, _) = jax.device_get([twice(0, ones), twice(1, ones)])
    assert (first == 0).mean() == pytest.approx(0.2, abs=0.01)
    assert first.mean() == pytest.approx(1, abs=0.01)
    for other in (second, reseeded, np.roll(first, 1, axis=0), np.roll(first, 1, axis=1)):
        assert ((first == 0) & (other == 0)).mean() == pytest.approx(0.04, abs=0.005)


def test_the_rate_warms_up_and_decays():
    def rates(*arguments):
        chosen, progress, found = options("-l", 1, "--lr-warmup", 2, *arguments), Progress(), []
        while not progress.reason_to_stop(chosen):
            found.append(progress.learning_rate(chosen, 4))
            progress.advance(4)
        return pytest.approx(found)

    falling = [0.5, 1, 1, 1, 1, 0.75, 0.5, 0.25]
    assert rates("--after-epochs", 2, "--lr-decay-linear", 0.5) == falling
    assert rates("-e", 9, "--after-batches", 8, "--lr-decay-linear", 0.5) == falling
    assert rates("-e", 1, "--lr-decay-inv-sqrt", 2) == [0.5, 1, (2 / 3) ** 0.5, 0.5**0.5]


def test_the_first_metric_decides_early_stopping():
    progress, chosen = Progress(), options("--early-stopping", 2)
    assert progress.record({"bleu": 10, "cross-entropy": 3}) == ["bleu", "cross-entropy"]
    assert progress.record({"bleu": 9, "cross-entropy": 2}) == ["cross-entropy"]
    assert progress.record({"bleu": 11, "cross-entropy": 2.5}) == ["bleu"]
    assert progress.record({"bleu": 11, "cross-entropy": 1}) == ["cross-entropy"]
    assert not progress.reason_to_stop(chosen)
    assert progress.record({"bleu": 8, "cross-entropy": 1}) == []
    assert progress.reason_to_stop(chosen)


def test_flags_override_configs_which_override_defaults(tmp_path):
    (tmp_path / "mine.yml").write_text("dim_rnn: 64\nlearn-rate: 1e-4\nseed: 7\n")
    chosen = options("--seed=9", "-c", "mlstm", tmp_path / "mine.yml")
    assert (chosen.seed, chosen.dim_rnn, chosen.learn_rate) == (9, 64, 1e-4)
    assert (chosen.dec_cell_2, chosen.max_length) == ("gru", 100)


def test_recipes_describe_their_systems():
    def cells(recipe):
        architecture = options("-c", recipe).architecture(9, 9)
        layers = (architecture.encoder_stacks[0][0], *architecture.decoder)
        return [cell.kind for layer in layers for cell in layer.cells]

    assert {recipe: cells(recipe) for recipe in RECIPES.keys() - {"finetune", "student"}} == {
        "demo": ["gru", "gru", "gru"],
        "gru": ["gru", "gru", "gru"],
        "mlstm": ["mlstm", "mlstm", "gru"],
    }
    assert options("-c", "student").architecture(9, 9).history == "ssru"


def test_a_pretrained_model_brings_the_finetune_recipe_as_defaults():
    implied = options("--pretrained-model", "x", "-e", 7)
    assert implied == options("--pretrained-model", "x", "-e", 7, "-c", "finetune")
    assert implied.after_epochs == 7
    assert implied.learn_rate < options().learn_rate


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--dropout 1", "--dropout must be a number from 0 to under 1"),
        ("--learn-rate nan", "--learn-rate must be a number"),
        ("--valid-sets one two three", "valid-sets takes 2 files"),
        ("--tmx-languages en", "tmx-languages takes 2"),
        ("--config finetune", "needs --pretrained-model"),
        ("--config student --dim-rnn 8", "dim-rnn does not apply to a model of type transformer"),
        ("--transformer-heads 2", "transformer-heads does not apply to a model of type s2s"),
        ("--config student --transformer-heads 5", "heads"),
        ("--model model.bin", "ends in .npz"),
        ("--valid-metrics chrf", "valid-metrics takes"),
        ("--keep-best", "keep-best needs valid-sets"),
        ("--lr-decay-linear 0.5", "needs after-epochs or after-batches"),
        ("--enc-cell transformer", "enc-cell must be one of"),
        ("--dec-cell-2 lstm --dec-depth 2", "neither Marian's format nor Amun's"),
        ("--dim-vocabs 100 200", "two different vocabs"),
        ("--plot corpus.en", "plot must name"),
        ("--config nothing", "nothing: cannot be read"),
    ],
)
def test_bad_options_are_named(arguments, message):
    with pytest.raises(JaxnmtError, match=message):
        options(*arguments.split())


@pytest.mark.parametrize(
    ("text", "message"),
    [("workspace: 9", "'workspace' is not an option"), ("seed: x", "seed must")],
)
def test_a_bad_config_is_named(tmp_path, text, message):
    (tmp_path / "bad.yml").write_text(text)
    with pytest.raises(JaxnmtError, match=f"bad.yml: {message}"):
        options("-c", tmp_path / "bad.yml")


def test_the_vocabulary_shrinks_and_dropped_pairs_are_counted(tmp_path, caplog):
    corpus = Corpus("toy", ["a b", "a " * 30, "", "b"], ["c", "c", "c", "c " * 30])
    paths = [tmp_path / "joint.spm"] * 2
    with caplog.at_level(logging.WARNING):
        vocabularies = obtain_vocabularies(paths, [30_000], corpus)
        sides = [Side(vocabulary, vocabulary.encode) for vocabulary in vocabularies]
        [(source, target)] = encode(corpus, sides, 20)
    assert f"fills only {len(vocabularies[0])} of 30000 pieces" in caplog.text
    assert "2 longer than max-length (20 tokens), 1 with an empty side" in caplog.text
    assert (vocabularies[0].decode(source), vocabularies[1].decode(target)) == ("a b", "c")
    with pytest.raises(JaxnmtError, match="toy: no pair is left"):
        encode(corpus, sides, 2)

    learned = paths[0].read_bytes()
    obtain_vocabularies(paths, [9], Corpus("other", ["x y z"], ["w"]))
    assert paths[0].read_bytes() == learned
    assert f"has {len(vocabularies[0])} entries, not the 9 of dim-vocabs" in caplog.text
    with pytest.raises(JaxnmtError, match="more different characters"):
        obtain_vocabularies([tmp_path / "small.spm"] * 2, [3], corpus)


def test_unusable_checkpoints_are_named(tmp_path, monkeypatch):
    path = tmp_path / "checkpoint.npz"
    save_checkpoint(path, Checkpoint({}, Progress(), [np.array([{}], object)]))
    with pytest.raises(JaxnmtError, match="damaged, or not a checkpoint: Object arrays"):
        load_checkpoint(path)  # and so nothing was unpickled

    with monkeypatch.context() as patch:
        patch.setattr("train.checkpoint.VERSION", VERSION + 1)
        save_checkpoint(path, Checkpoint({}, Progress(), []))
    with pytest.raises(JaxnmtError, match=f"format version {VERSION + 1}"):
        load_checkpoint(path)

    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(JaxnmtError, match="damaged"):
        load_checkpoint(path)
