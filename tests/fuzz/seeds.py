"""Writes a small table in each format into the given folder, for the fuzzer to begin from."""

import gzip
import io
import sys
import zipfile
from datetime import datetime
from pathlib import Path

import nibabel
import numpy as np
import openpyxl
import tifffile

folder = Path(sys.argv[1])
text = b"run 7\n\npixel;t;y\n;s;mV\na;0:01;1,5\nb;0:02;#N/A\nb;0:03;7%\nmean;;2\n"
(folder / "dialect.csv").write_bytes(text)
(folder / "dates.csv").write_text("t,y\n2024-02-28 10:00,1\n2024-03-01 11:00:01.5,2\n")
(folder / "packed.gz").write_bytes(gzip.compress(text, 0))
for name, kind in (("little", "<f8"), ("big", ">i2"), ("half", "<f2")):
    np.save(folder / name, np.asfortranarray(np.arange(8).reshape(4, 2).astype(kind)))
np.save(folder / "named", np.ones(3, [("t", "<f4"), ("y", "<u1")]))

stack = np.arange(5 * 16 * 16, dtype="u2").reshape(5, 16, 16)
tifffile.imwrite(folder / "strips.tif", stack, rowsperstrip=5)
tifffile.imwrite(folder / "tiles.tif", stack, tile=(16, 16), compression="zlib", bigtiff=True)
nibabel.save(nibabel.Nifti1Image(stack[:, :3, :4, None], np.eye(4)), folder / "volume.nii")

book, packed = openpyxl.Workbook(), io.BytesIO()
for row in (["pixel", "t", "y"], ["a", datetime(2024, 1, 1), 2], [None, datetime(2024, 1, 2), 3]):
    book.active.append(row)
book.active.merge_cells("A2:A3")
book.save(packed)
# Stored, so that the fuzzer's changes reach the XML.
with zipfile.ZipFile(packed) as source, zipfile.ZipFile(folder / "book.xlsx", "w") as stored:
    for name in source.namelist():
        if "theme" not in name and "docProps" not in name:
            stored.writestr(name, source.read(name))
