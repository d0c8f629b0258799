"""A pandas frame as every other kind of input."""

import dask.array as da
import dask.dataframe as dd
import polars as pl
import pyarrow as pa
import xarray as xr

import qfcore as qf


def parts(table):
    return [table[:1], table[1:23], table[23:23], table[23:]]


def data_array(frame):
    return xr.DataArray(frame.to_numpy(), {"row": frame.index, "variable": list(frame)})


# Those whose columns have names, and may differ in type.
FRAMES = {
    "pandas": lambda frame: frame,
    "dict": lambda frame: frame.to_dict("list"),
    "list of dicts": lambda frame: frame.to_dict("records"),
    "records": lambda frame: frame.to_records(index=False),
    "polars": pl.from_pandas,
    "lazy polars": lambda frame: pl.from_pandas(frame).lazy(),
    "Arrow": pa.Table.from_pandas,
    "Arrow batches": lambda frame: pa.Table.from_pandas(frame).to_reader(17),
    "xarray Dataset": xr.Dataset.from_dataframe,
    "list of chunks": parts,
    "iterator of chunks": lambda frame: iter(parts(frame)),
    "Dask frame": lambda frame: dd.from_pandas(frame, npartitions=3, sort=False),
    "Sample": lambda frame: qf.Sample(frame, nan_policy="omit"),
    "Sample of an iterator": lambda frame: qf.Sample(iter(parts(frame)), nan_policy="omit"),
    "Sample of Dask": lambda frame: qf.Sample(FRAMES["Dask frame"](frame), nan_policy="omit"),
}
KINDS = FRAMES | {
    "NumPy": lambda frame: frame.to_numpy(),
    "xarray": data_array,
    "Dask array": lambda frame: da.from_array(frame.to_numpy(), chunks=(17, 2)),
}
