"""Orthonormal pilot sets, and who gets which pilot when there are too few."""

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import torch
from torch import Generator, Tensor

from fhtorch.core.arguments import check_choice, check_count
from fhtorch.core.tensors import as_complex, uniform


@dataclass(frozen=True)
class Pilots:
    """The users' pilot sequences.

    Attributes:
        length: τ, the symbols that they take; by default just enough for all to be orthogonal.
        kind: ``dft``, ``hadamard``, or ``random`` for one fixed random unitary set.
        assignment: How users share pilots when τ < K. ``greedy`` gives the first τ users a pilot
            each, and each later one the pilot that is weakest at its strongest AP. ``random``
            shares them evenly in a random order.
        comb: Under OFDM, a user sends its pilot on only every n-th carrier, so that τ symbols hold
            n·τ orthogonal pilots, and the receiver interpolates. By default each carrier has all
            pilots, and is estimated alone.
        sent: What an AP quantizes of them: its ``samples``, or its own ``estimates``, each at its
            own variance. Users who share a pilot have parallel estimates, which are sent once.
    """

    length: int | None = None
    kind: str = "dft"
    assignment: str = "greedy"
    comb: int | None = None
    sent: str = "samples"

    def __post_init__(self) -> None:
        if self.length is not None:
            check_count("pilot length", self.length)
        if self.comb is not None:
            check_count("pilots.comb", self.comb)
        check_choice("pilot kind", self.kind, ("dft", "hadamard", "random"))
        check_choice("pilot assignment", self.assignment, ("greedy", "random"))
        if (
            check_choice("pilots.sent", self.sent, ("samples", "estimates")) != "samples"
            and self.comb
        ):
            raise ValueError("an AP sends no estimates of a comb's pilots; remove pilots.comb")

    def num_symbols(self, num_users: int) -> int:
        """τ."""
        return self.length or math.ceil(num_users / (self.comb or 1))

    @property
    def num_orthogonal(self) -> int | None:
        """How many pilots there are, unless there is one for each user."""
        return self.length and self.length * (self.comb or 1)

    def assign(self, gains: Tensor, generator: Generator | None = None) -> Tensor | None:
        """Each user's pilot ``[..., K]`` for gains ``[..., M, K]``; ``None`` if none is shared."""
        if self.length is None or (count := self.length * (self.comb or 1)) >= gains.shape[-1]:
            return None
        if self.assignment == "random":
            return uniform(gains[..., 0, :].shape, gains, generator).argsort() % count
        return _greedy(gains.detach(), count)

    def book(self, gains: Tensor) -> Tensor:
        """All τ sequences as rows, ``[τ, τ]``, in the precision and on the device of ``gains``."""
        book = _pilot_book(self.kind, self.num_symbols(gains.shape[-1]))
        return torch.tensor(book, device="cpu").to(as_complex(gains.new_empty(0)))

    def sequences(self, gains: Tensor, pilot_of_user: Tensor | None = None) -> Tensor:
        """What the users send, √τ·φₖ with unit power per symbol, as ``[..., K, τ]``."""
        num_users, book = gains.shape[-1], self.book(gains)
        if pilot_of_user is not None:
            return book[pilot_of_user % len(book)]
        if len(book) * (self.comb or 1) < num_users:
            raise ValueError(f"{num_users} users share {len(book)} pilots; pass assign(gains)")
        return book.repeat(self.comb or 1, 1)[:num_users]


def _greedy(gains: Tensor, length: int) -> Tensor:
    # at_master[..., k, j] is user j's gain at user k's strongest AP.
    at_master = gains.take_along_dim(gains.argmax(dim=-2)[..., None], dim=-2)
    pilot = torch.arange(length, device=gains.device).expand(*gains.shape[:-2], length)
    for user in range(length, gains.shape[-1]):  # each choice depends on all before it
        load = at_master.new_zeros(*gains.shape[:-2], length)
        load.scatter_add_(-1, pilot, at_master[..., user, :user])
        pilot = torch.cat([pilot, load.argmin(dim=-1, keepdim=True)], dim=-1)
    return pilot


@functools.lru_cache(maxsize=8)
def _pilot_book(kind: str, length: int) -> np.ndarray:
    if kind == "dft":
        return scipy.linalg.dft(length)
    if kind == "random":
        real, imaginary = np.random.default_rng(0).normal(size=(2, length, length))
        return math.sqrt(length) * scipy.linalg.polar(real + 1j * imaginary)[0]
    book = _hadamard(length)
    if book is None:
        longer = next(n for n in range(length, 2 * length + 1) if _hadamard(n) is not None)
        raise ValueError(
            f"there is no Hadamard pilot set of length {length} here; "
            f"use a pilot length of {longer}, or DFT pilots"
        )
    return book


def _hadamard(order: int) -> np.ndarray | None:
    """A Hadamard matrix by Sylvester's or Paley's constructions; SciPy has only powers of two."""
    plus_minus = np.array([[1.0, 1.0], [1.0, -1.0]])
    if order & (order - 1) == 0:
        return scipy.linalg.hadamard(order, dtype=float)
    if order % 4:
        return None
    if _is_prime(order - 1):
        return _conference(order - 1) + np.eye(order)
    if order % 8 == 4 and _is_prime(order // 2 - 1):
        on_diagonal = np.kron(np.eye(order // 2), [[1.0, -1.0], [-1.0, -1.0]])
        return np.kron(_conference(order // 2 - 1), plus_minus) + on_diagonal
    half = _hadamard(order // 2)
    return None if half is None else np.kron(plus_minus, half)


def _conference(prime: int) -> np.ndarray:
    character = np.full(prime, -1.0)
    character[np.arange(prime) ** 2 % prime] = 1
    character[0] = 0
    matrix = np.zeros((prime + 1, prime + 1))
    matrix[0, 1:], matrix[1:, 0] = 1, character[-1]
    matrix[1:, 1:] = scipy.linalg.circulant(character)
    return matrix


def _is_prime(n: int) -> bool:
    return n > 1 and all(n % divisor for divisor in range(2, math.isqrt(n) + 1))
