"""OpenFlow: the framework that carries it, its messages as dataclasses, and their bytes.

messages, errors            the messages and error codes, free of any wire version
kinds                       the kinds of switch, and the messages that make each flip
codec                       messages to bytes and back, with the parts below
bodies, bundles, multipart  the body of each message
oxm, actions                matches and actions
dialect, layouts            all that differs between OpenFlow 1.3 and 1.5
framing, wire               the header, cutting a stream into messages, and checked reads
framework, loader           Ryu or os-ken, under one set of names
launcher                    runs applications as `ryu-manager` does
other_apps                  the versions that applications share, and stopping them all
connections, parsing        the framework's connections and parser, made safe for any peer
admission, peer_log         which switches may connect, and the warnings about peers
tls, tls_server             certificates and their errors, and the controller's end of TLS
"""
