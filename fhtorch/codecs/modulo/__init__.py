"""Words that are sent modulo a lattice, and unwrapped from the other APs' samples."""

from fhtorch.codecs.modulo.codec import ModuloCodec
from fhtorch.codecs.modulo.from_gains import ClosedFormModulo, LearnedModulo, PerAPModulo

__all__ = ["ClosedFormModulo", "LearnedModulo", "ModuloCodec", "PerAPModulo"]
