# The powers that give the weakest user most, with the distortion of the paper's quantizer counted.
_target_: fhtorch.MaxMinPower
needs: all channels  # anew in each block; gains: from large-scale gains alone
