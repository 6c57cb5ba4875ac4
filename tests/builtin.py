"""One of each built-in part, for 12 APs with two antennas."""

import torch

import fhtorch as fh

BUILT_IN = {
    "uniform": lambda: fh.UniformQuantizer(4, learnable=True),
    "nonuniform": lambda: fh.NonuniformQuantizer(4, learnable=True),
    "mixed": lambda: fh.MixedQuantizer(torch.arange(24) % 6),
    "per_ap": lambda: fh.PerAPQuantizer(4, 12),
    "network": lambda: fh.StepNetwork(4),
    "selected": lambda: fh.SelectedAPs(2),
    "allocated": lambda: fh.AllocatedBits(2, learnable=True),
    "allocated_lloyd_max": lambda: fh.AllocatedBits(2, lloyd_max=True),
    "agc": lambda: fh.ScalarCodec(fh.UniformQuantizer(4), gain_control=True),
    "blind": lambda: fh.FirstAPs(2.5),
    "bfp": lambda: fh.BlockFloatingPoint(6),
    "entropy": lambda: fh.EntropyCodec(2.5),
    "entropy_per_link": lambda: fh.EntropyCodec(2.5, per_link=True),
    "transform": lambda: fh.TransformCodec(1.5),
    "modulo": lambda: fh.ModuloCodec(2.5),
    "modulo_per_link": lambda: fh.ModuloCodec(3, per_link=True),
    "modulo_gains": lambda: fh.ModuloCodec(3, per_link=True, needs="gains"),
    "modulo_gains_total": lambda: fh.ModuloCodec(2.5, needs="gains"),
    "modulo_closed": lambda: fh.ClosedFormModulo(3, per_link=True),
    "modulo_learned": lambda: fh.LearnedModulo(3),
    "modulo_per_ap": lambda: fh.PerAPModulo(3, 12, per_link=True),
    "learned_rates": lambda: fh.LearnedRates(2),
    "learned_transform": lambda: fh.LearnedTransform(2, per_link=True),
    "neural": lambda: fh.NeuralCodec(2),
    "wyner_ziv": lambda: fh.IdealWynerZiv(2),
    "local": lambda: fh.LocalCombining(4),
    "small_cell": fh.SmallCellDetector,
    "gamp": fh.GAMPDetector,
    "lsfd": fh.LargeScaleFadingDecoder,
    "fractional": lambda: fh.FractionalPower(num_pilots=2),
    "mmse": fh.MMSEDetector,
    "zf": fh.ZeroForcingDetector,
    "mr": fh.MaximumRatioDetector,
    "partial": lambda: fh.PartialMMSEDetector(3),
    "learned_power": fh.LearnedPower,
}
