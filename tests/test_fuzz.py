"""Mangled input must give our own errors, and nothing else."""

import os
import re
from collections import Counter
from random import Random

import pytest
from support import ROOT, read

from dlpost.errors import InputError
from dlpost.kernel.rejection import Rejected
from dlpost.syntax.parse import is_unfinished
from dlpost.verification import verify

ROUNDS = int(os.environ.get("DLPOST_FUZZ_ROUNDS", 600))
ODDITIES = [
    *"\0\x1b\"'\\()[]{}^/,.;:²½α\u0301\udc80\n@<>*",
    "/*",
    "9^9",
    "End.",
    "null",
    "-1",
    "1/0",
    "old(",
    "++",
    "dx/dt",
    "''",
    "1e9",
]


def mangled(random, text):
    pieces = re.findall(r"\w+|\s+|.", text)
    for _ in range(random.randint(1, 3)):
        at = random.randrange(len(pieces))
        extra = [random.choice(ODDITIES if random.random() < 0.4 else pieces)]
        pieces[at : at + random.randint(0, 2)] = extra * random.randint(0, 1)
    return "".join(pieces)


def paragraphs(pattern, separator):
    files = sorted(ROOT.glob(pattern))
    return [
        part
        for path in files
        for part in re.split(separator, path.read_text(encoding="utf-8"))
        if len(part) > 30
    ]


@pytest.mark.parametrize("is_archive", [False, True])
def test_parsers(is_archive):
    random, results = Random(0), Counter()
    seeds = (
        paragraphs("tests/cases/*.kyx", "\n\n")
        if is_archive
        else paragraphs("tests/cases/*.dl", r"\n(?=\w)")
    )
    for _ in range(3 * ROUNDS):
        text = mangled(random, random.choice(seeds))
        is_unfinished(text)
        try:
            faults = [item.error for item in read(text, is_archive) if item.error]
        except InputError as error:
            faults = [error]
        assert all("\x1b" not in str(fault) for fault in faults)
        results[bool(faults)] += 1
    assert min(results[True], results[False]) > 20


def test_certificate_reader():
    random, rejected = Random(0), 0
    seeds = paragraphs("tests/certificates/*.json", "\n\n")
    for _ in range(ROUNDS):
        try:
            verify("{" + mangled(random, random.choice(seeds)[1:]))
        except Rejected:
            rejected += 1
    assert rejected > 0.8 * ROUNDS
