"""An array saved in each binary format that users have.

The bytes never depend on the clock, so a seeded test damages the same file in every run.
"""

import io
import re
import zipfile

import h5py
import numpy as np
import openpyxl
import scipy.io
import scipy.sparse


def save_mat73(path, arrays):
    """As MATLAB's -v7.3 does: HDF5 after a text block, axes reversed, complex as a compound.

    A dict is a struct, a list a cell, and a tuple of dicts a struct array.
    """
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in arrays.items():
            _store(file, name, values)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def _store(group, name, values):
    def referring(parent, key, items):
        pool = group.file.require_group("#refs#")
        refs = [[_store(pool, str(len(pool)), item).ref] for item in items]
        return parent.create_dataset(key, data=refs, dtype=h5py.ref_dtype)

    if isinstance(values, list):
        item, kind = referring(group, name, values), "cell"
    elif isinstance(values, dict | tuple):
        item, kind = group.create_group(name), "struct"
        for key in values if isinstance(values, dict) else values[0]:
            if isinstance(values, dict):
                _store(item, key, values[key])
            else:
                referring(item, key, [each[key] for each in values])
    elif isinstance(values, str):
        item, kind = group.create_dataset(name, data=np.array([*map(ord, values)], "u2")), "char"
    elif scipy.sparse.issparse(values):
        item, kind = group.create_group(name), "double"
        item.attrs["MATLAB_sparse"] = np.uint64(values.shape[0])
        item.update(data=values.data, ir=values.indices.astype("u8"), jc=values.indptr.astype("u8"))
    else:
        stored = values.T
        if np.iscomplexobj(values):
            stored = np.rec.fromarrays([stored.real, stored.imag], names="real,imag")
        item, kind = group.create_dataset(name, data=stored), "double"
    item.attrs["MATLAB_class"] = np.bytes_(kind)
    return item


def save_mat(path, arrays, compress=True):
    """The same in the old format."""

    def convert(values):
        if isinstance(values, dict):
            return {key: convert(each) for key, each in values.items()}
        if isinstance(values, tuple):
            return np.array([tuple(v.values()) for v in values], [(k, object) for k in values[0]])
        if not isinstance(values, list):
            return values
        cell = np.empty(len(values), object)
        for i, each in enumerate(values):
            cell[i] = convert(each)
        return cell

    scipy.io.savemat(path, convert(arrays), do_compression=compress)
    with path.open("r+b") as file:
        file.write(b"MATLAB 5.0 MAT-file".ljust(116))


def save_hdf5(path, values):
    with h5py.File(path, "w") as file:
        file.create_dataset("survey/day 1/gains", data=values, compression="gzip")


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(dated := io.BytesIO())
    with zipfile.ZipFile(dated) as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            part = source.read(name)
            if name == "docProps/core.xml":
                part = re.sub(rb"[\d-]{10}T[\d:]{8}", b"2020-01-01T00:00:00", part)
            target.writestr(zipfile.ZipInfo(name), part, zipfile.ZIP_DEFLATED)


def _saver(name, save):
    def saved(folder, values):
        save(folder / name, values)
        return folder / name

    return saved


SAVERS = {
    "npy": _saver("gains.npy", np.save),
    "npz": _saver("gains.npz", np.savez_compressed),
    "mat": _saver("gains.mat", lambda path, values: save_mat(path, {"g": values}, compress=False)),
    "hdf5": _saver("gains.h5", save_hdf5),
    "hdf5 as mat": _saver("python.mat", save_hdf5),
    "struct": _saver(
        "struct.mat", lambda path, v: save_mat(path, {"a": {"b": {"g": v}, "t": "x"}})
    ),
    "struct73": _saver("struct73.mat", lambda path, v: save_mat73(path, {"a": {"b": {"g": v}}})),
    "mat73": _saver("gains73.MAT", lambda path, values: save_mat73(path, {"g": values})),
}
