"""Writes a small table and image in each format into two folders, for the fuzzers to begin from."""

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

folder, images = map(Path, sys.argv[1:])
text = b"run 7\n\npixel;t;y\n;s;mV\na;0:01;1,5\nb;0:02;#N/A\nb;0:03;7%\nmean;;2\n"
(folder / "dialect.csv").write_bytes(text)
(folder / "dates.csv").write_text("t,y\n2024-02-28 10:00,1\n2024-03-01 11:00:01.5,2\n")
(folder / "packed.gz").write_bytes(gzip.compress(text, 0))
for name, kind in (("little", "<f8"), ("big", ">i2"), ("half", "<f2")):
    np.save(folder / name, np.asfortranarray(np.arange(8).reshape(4, 2).astype(kind)))
np.save(folder / "named", np.ones(3, [("t", "<f4"), ("y", "<u1")]))

stack = np.arange(5 * 16 * 16, dtype="u2").reshape(5, 16, 16)
tifffile.imwrite(images / "strips.tif", stack, rowsperstrip=5)
tifffile.imwrite(images / "tiles.tif", stack, tile=(16, 16), compression="zlib", bigtiff=True)
tifffile.imwrite(images / "bits.tif", stack[:2, :3] % 3 == 0)
volumes = stack[:, :2, :12].reshape(5, 2, 2, 6)
calibrated = {"axes": "TZYX", "unit": "um", "cf": 0, "c0": -5, "c1": 2}
tifffile.imwrite(images / "imagej.tif", volumes, imagej=True, metadata=calibrated)
tifffile.imwrite(images / "one.tif", volumes, imagej=True, truncate=True, metadata=calibrated)
tifffile.imwrite(images / "ome.tif", volumes, ome=True, metadata={"axes": "TCYX"})
tifffile.imwrite(images / "shaped.tif", volumes)
blocks = "".join(f'<TiffData IFD="{k}" FirstT="{4 - k}"/>' for k in range(5))
listed = f'<OME><Pixels DimensionOrder="XYZCT" SizeT="5">{blocks}</Pixels></OME>'
tifffile.imwrite(images / "listed.tif", stack[:, :2, :5], description=listed, metadata=None)
for name, kind in (("one.nii", nibabel.Nifti1Image), ("two.nii", nibabel.Nifti2Image)):
    nibabel.save(kind(volumes, np.eye(4)), images / name)
nibabel.save(nibabel.Nifti1Pair(volumes, np.eye(4)), images / "pair.hdr")
nibabel.save(nibabel.Nifti1Image(volumes, np.eye(4)), images / "packed.nii.gz")
np.save(images / "stack", volumes)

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
