"""The network on our own CPU kernels, beside ONNX Runtime: pip install onnx onnxruntime"""

import numpy as np
import onnxruntime
from common import medians, print_table
from onnx import TensorProto, helper, numpy_helper

from deblur.backend import host, threads
from deblur.priors import learned, network

SIDE = 1024
CONDITIONS = np.zeros((1, network.CONDITIONS), np.float32)


def session(arrays):
    """All the stages, on packed planes. It pads with zeros, so its border differs from ours."""
    biases, nodes, constants = network.tuning(arrays, CONDITIONS), [], []

    def node(kind, *inputs, **settings):
        nodes.append(helper.make_node(kind, inputs, [f"value {len(nodes)}"], **settings))
        return nodes[-1].output[0]

    def filtered(name, x, onto, rectified):
        taps = network.taps_of(arrays, name).transpose(3, 2, 0, 1)
        constants.append(numpy_helper.from_array(taps, name))
        constants.append(numpy_helper.from_array(biases[name][0], f"{name} bias"))
        x = node("Conv", node("Relu", x) if rectified else x, name, f"{name} bias", pads=[1] * 4)
        return node("Add", x, onto) if onto else x

    changes, kept = [], None
    for number in range(network.STAGES):
        change, kept = network.stage(filtered, number, "planes", kept)
        changes.append(helper.make_tensor_value_info(change, TensorProto.FLOAT, None))
    shape = 1, 4 * network.PLANES, SIDE // 2, SIDE // 2
    planes = helper.make_tensor_value_info("planes", TensorProto.FLOAT, shape)
    graph = helper.make_graph(nodes, "stages", [planes], changes, constants)
    model = helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)])
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = threads.count()
    return onnxruntime.InferenceSession(model.SerializeToString(), options)


def main():
    planes = np.random.default_rng(0).standard_normal((1, network.PLANES, SIDE, SIDE), np.float32)
    blocks = planes.reshape(1, -1, SIDE // 2, 2, SIDE // 2, 2).transpose(0, 1, 3, 5, 2, 4)
    packed = blocks.reshape(1, -1, SIDE // 2, SIDE // 2)
    peer = session(learned.read_weights(learned.SHIPPED))

    def ours():
        net = learned.Network(learned.shipped(host(), 3), CONDITIONS)
        return [net.change(number, planes) for number in range(network.STAGES)]

    (mine, other), (found, expected) = medians(ours, lambda: peer.run(None, {"planes": packed}))
    gap = abs(found[-1][0, 0, ::2, ::2] - expected[-1][0, 0])[20:-20, 20:-20].max()
    assert gap < 1e-3 * expected[-1].std(), gap
    print_table([{"ours, s": mine, "ONNX Runtime, s": other, "times faster": other / mine}])


if __name__ == "__main__":
    main()
