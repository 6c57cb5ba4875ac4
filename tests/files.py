"""An array saved in each binary format that users have."""

import h5py
import numpy as np
import scipy.io


def save_mat73(path, arrays):
    """As MATLAB's -v7.3 does: HDF5 after a text block, axes reversed, complex as a compound."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            stored = values.T
            if np.iscomplexobj(values):
                stored = np.rec.fromarrays([stored.real, stored.imag], names="real,imag")
            file.create_dataset(name, data=stored).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def _saver(name, save):
    def saved(folder, values):
        save(folder / name, values)
        return folder / name

    return saved


SAVERS = {
    "npy": _saver("gains.npy", np.save),
    "npz": _saver("gains.npz", np.savez_compressed),
    "mat": _saver("gains.mat", lambda path, values: scipy.io.savemat(path, {"g": values})),
    "mat73": _saver("gains73.MAT", lambda path, values: save_mat73(path, {"g": values})),
}
