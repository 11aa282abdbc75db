from ionnose.drivers.hiden.protocol import Cycles


def test_hidens_stream_may_be_cut_anywhere():
    stream = "[/401/{27.00: 1.2E-9,28.00:-3.0E-12,}][/802/27.00: 1.2E-9,28.00:-3.0E-12,]"
    cycles, found = Cycles([27, 28]), []
    for character in stream:
        cycles.feed(character)
        found += [values.tolist() for values in [cycles.take()] if values is not None]
    assert found == [[1.2e-9, -3e-12]] * 2
