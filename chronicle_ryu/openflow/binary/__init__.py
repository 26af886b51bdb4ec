"""The bytes of each part of a message, which `codec` puts together.

bodies, bundles, multipart  the messages' bodies
layouts                     the structures that differ between OpenFlow versions
oxm, actions                matches, and what a rule does
elements                    reading fixed fields and type-length-value elements
"""
