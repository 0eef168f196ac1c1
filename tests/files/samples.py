"""What the tests of files share, and writers for formats that the package only reads."""

import functools
import struct
from pathlib import Path

import numpy as np
import tifffile
from PIL import ImageCms

from deblur import read, write
from deblur.files.formats import FORMATS

RANDOM = np.random.default_rng(0)
RGB = RANDOM.integers(0, 256, (12, 17, 3), np.uint8)
DEEP = RANDOM.integers(0, 65536, (12, 17, 4), np.uint16)
GREY = RGB[..., 0].copy()
STACK = RANDOM.integers(0, 4096, (2, 5, 3, 12, 17), np.uint16)  # TZCYX
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
WRITTEN = [form.suffixes[0] for form in FORMATS if not form.substitute] + [".fits.fz"]


def copied(source, target=None, axes=None, key=None, **options):
    write(target := target or f"copy-{source}", read(source, axes=axes, key=key), **options)
    return target


def files_in(folder):
    paths = (path for path in Path(folder).rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}


@functools.cache
def _ome_schema():
    from importlib.util import find_spec

    import xmlschema

    folder = Path(find_spec("ome_types").origin).parent
    return xmlschema.XMLSchema(folder / "ome-2016-06.xsd", allow="local")


def valid_ome(name):
    """The file's OME-XML as a dictionary, once OME's own schema has passed it."""
    with tifffile.TiffFile(name) as file:
        _ome_schema().validate(file.ome_metadata)
        assert file.series[0].kind == "ome"
        return tifffile.xml2dict(file.ome_metadata)["OME"]


def write_dng(name, light, neutral=(0.5, 1, 0.8), orientation=1):
    """A Bayer mosaic of this linear sRGB picture, from a sensor that sees white as `neutral`."""
    seen = light * neutral
    mosaic = seen[..., 1].copy()
    mosaic[::2, ::2], mosaic[1::2, 1::2] = seen[::2, ::2, 0], seen[1::2, 1::2, 2]
    from_xyz = [[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.204, 1.057]]

    def fractions(values):
        return [n for value in np.ravel(values) for n in (round(10000 * value), 10000)]

    tags = [
        (271, "s", 0, "Maker"),
        (274, "H", 1, orientation),
        (33421, "H", 2, (2, 2)),
        (33422, "B", 4, (0, 1, 1, 2)),
        (50706, "B", 4, (1, 4, 0, 0)),
        (50714, "H", 1, 256),
        (50717, "H", 1, 4095),
        (50721, "2i", 9, fractions(np.diag(neutral) @ from_xyz)),
        (50728, "2I", 3, fractions(neutral)),
        (50778, "H", 1, 21),
    ]
    counts = np.rint(256 + mosaic * (4095 - 256)).astype(np.uint16)
    tifffile.imwrite(name, counts, photometric="cfa", extratags=tags, metadata=None)


def write_heic(name, samples, **options):
    import pillow_heif

    mode = "RGBA"[: samples.shape[2]] + (";16" if samples.dtype == np.uint16 else "")
    file = pillow_heif.from_bytes(mode, samples.shape[1::-1], samples.tobytes())
    file.save(name, quality=-1, chroma=444, **options)


def write_dv(name, data, waves):
    """From (C, T, Z, Y, X), with voxels of 0.08 by 0.09 by 0.2 µm and a 100x/1.35 oil lens."""
    header = bytearray(1024)
    channels, times, slices, height, width = data.shape
    struct.pack_into("<4i", header, 0, width, height, channels * times * slices, 6)
    struct.pack_into("<3f", header, 40, 0.08, 0.09, 0.2)
    struct.pack_into("<h", header, 96, -16224)
    struct.pack_into("<h", header, 162, 10003)
    struct.pack_into("<h", header, 180, times)
    struct.pack_into(f"<{1 + channels}h", header, 196, channels, *waves)
    Path(name).write_bytes(header + data.astype("<u2").tobytes())


def write_lif(name, images):
    """Each is (M, Z, C, Y, X) in 8 bits with two channels, in voxels of 0.1 by 0.1 by 0.4 µm."""
    elements, blocks = "", b""
    for number, (title, data) in enumerate(images.items()):
        axes = zip((10, 3, 2, 1), np.delete(data.shape, 2), np.delete(data.strides, 2), strict=True)
        dimensions = "".join(
            f'<DimensionDescription DimID="{kind}" NumberOfElements="{n}" Origin="0" Unit="m" '
            f'Length="{(n - 1) * (4e-7 if kind == 3 else 1e-7)}" BitInc="0" BytesInc="{stride}"/>'
            for kind, n, stride in axes
        )
        channels = "".join(
            '<ChannelDescription DataType="0" ChannelTag="0" Resolution="8" Min="0" Max="255" '
            f'NameOfMeasuredQuantity="" Unit="" LUTName="{colour}" IsLUTInverted="0" BitInc="0" '
            f'BytesInc="{i * data.strides[2]}"/>'
            for i, colour in enumerate(["Green", "Magenta"])
        )
        detectors = "".join(f'<Detector Channel="{n}" IsActive="{n % 2}"/>' for n in (1, 2, 3))
        bands = "".join(
            f'<MultiBand Channel="{n}" LeftWorld="{400 + 80 * n}" RightWorld="{440 + 80 * n}"/>'
            for n in (1, 2, 3)
        )
        elements += (
            f'<Element Name="{title}" UniqueID="{number}"><Data><Image><ImageDescription>'
            f"<Channels>{channels}</Channels><Dimensions>{dimensions}</Dimensions>"
            '</ImageDescription><Attachment Name="HardwareSetting">'
            '<ATLConfocalSettingDefinition NumericalAperture="1.2" RefractionIndex="1.33">'
            f"<DetectorList>{detectors}</DetectorList><Spectro>{bands}</Spectro>"
            "</ATLConfocalSettingDefinition></Attachment></Image></Data>"
            f'<Memory Size="{data.nbytes}" MemoryBlockID="M{number}"/></Element>'
        )
        label = f"M{number}".encode("utf-16-le")
        sizes = 0x70, 14 + len(label), 0x2A, data.nbytes, 0x2A, len(label) // 2
        blocks += struct.pack("<IIBQBI", *sizes) + label + data.tobytes()
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="project" UniqueID="p"><Children>'
        f"{elements}</Children></Element></LMSDataContainerHeader>"
    ).encode("utf-16-le")
    header = struct.pack("<IIBI", 0x70, 5 + len(xml), 0x2A, len(xml) // 2)
    Path(name).write_bytes(header + xml + blocks)


def write_czi(name, tiles, **options):
    """With Zeiss's own library. A tile is its plane and the arguments that place it."""
    from pylibCZIrw import czi

    with czi.create_czi(str(name), **options) as file:
        for plane, place in tiles:
            file.write(np.atleast_3d(plane).copy(), **place)
        names = {0: "DAPI", 1: "GFP <é>"}
        file.write_metadata(channel_names=names, scale_x=1e-7, scale_y=1.1e-7, scale_z=3e-7)
