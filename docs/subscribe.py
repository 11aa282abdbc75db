"""Print labels with pyzmq alone. Those published while this is not connected are missed."""

import json
import sys

import zmq

socket = zmq.Context().socket(zmq.SUB)
socket.connect(sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5556")
socket.subscribe("label/")
while True:
    topic, body = socket.recv_multipart()
    message = json.loads(body)
    print(message["time"], message["instrument"], message["status"], message["label"], flush=True)
