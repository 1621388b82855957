"""Ray finds its own address by a UDP connect to a public resolver. Point a throwaway wheel at the head instead."""

import sys
import zipfile

wheel, head = sys.argv[1:]
with zipfile.ZipFile(wheel) as original:
    members = {member: original.read(member) for member in original.infolist()}

lookup = b"return node_ip_address_from_perspective(address)"
assert sum(lookup in content for content in members.values()) == 1, "Ray's look-up has moved"
with zipfile.ZipFile(wheel, "w") as confined:
    for member, content in members.items():
        content = content.replace(lookup, lookup.replace(b"(address)", f'(address or "{head}:6379")'.encode()))
        confined.writestr(member, content, zipfile.ZIP_STORED)
