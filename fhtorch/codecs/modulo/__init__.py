"""Words that are sent modulo a lattice, and unwrapped from the other APs' samples."""

from fhtorch.codecs.modulo.codec import ModuloCodec

__all__ = ["ModuloCodec"]
