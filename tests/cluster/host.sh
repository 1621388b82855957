#!/bin/bash
# The first process of one host: a name, private folders, and an sshd. All hosts call their home /home/user.
set -euo pipefail
name=$1
hostname "$name"
mkdir -p "$WORK/$name"
for folder in /tmp /run /dev/shm /home; do mount -t tmpfs none $folder; done
mkdir /run/sshd /home/user
mount --bind "$WORK/$name" /home/user
mount --bind "$WORK/passwd" /etc/passwd
mount --bind "$WORK/hosts" /etc/hosts
cd /
[[ ! -d $CHECKOUT ]] || mount -t tmpfs none "$CHECKOUT"

path=$BASE_PYTHON:/usr/sbin:/usr/bin:/sbin:/bin
echo "export PATH=$path PIP_NO_INDEX=1 PIP_FIND_LINKS=$WORK/wheels PIP_CONFIG_FILE=/dev/null" >/home/user/.bash_profile
touch /home/user/.bashrc
exec /usr/sbin/sshd -D -e -f /dev/null -h "$WORK/key" -o AuthorizedKeysFile="$WORK/key.pub" -o StrictModes=no \
    -o PermitRootLogin=yes -o UseDNS=no -o LogLevel=ERROR -o SetEnv=PATH="$path"
