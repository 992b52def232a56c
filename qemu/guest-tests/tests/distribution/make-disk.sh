#!/bin/bash
# make-disk.sh SUITE MIRROR DEPENDS IMAGE
#
# Makes the disk of a new Debian machine: systemd and the stock kernel, but no compiler and no headers. Its only
# package source is /srv/packages, which holds what DEPENDS resolves to in the whole suite, and the cloud kernel.
set -euo pipefail
suite=$1 mirror=$2 depends=$3 image=$4
root=$image.root
trap 'rm -rf --one-file-system "$root"' EXIT
rm -rf --one-file-system "$root"

inside() { chroot "$root" env -i PATH=/usr/sbin:/usr/bin DEBIAN_FRONTEND=noninteractive "$@"; }

mkdir -p "$root"/etc/{dpkg/dpkg.cfg.d,initramfs-tools/conf.d}
# An emulated CPU takes minutes to write files that nothing here reads.
cat >"$root/etc/dpkg/dpkg.cfg.d/fast" <<END
force-unsafe-io
$(printf 'path-exclude=%s\n' /usr/share/{doc,locale}/'*' '/usr/src/rustc-?.??.?/'{compiler,src,tests,vendor}/'*' '/usr/lib/llvm-*/lib/*.a')
END
printf '%s\n' MODULES=list RESUME=none COMPRESS=gzip COMPRESSLEVEL=1 >"$root/etc/initramfs-tools/conf.d/small"
debootstrap --variant=minbase "$suite" "$root" "$mirror"

printf '%s\n' '#!/bin/sh' 'exit 101' | install /dev/stdin "$root/usr/sbin/policy-rc.d"
printf '%s\n' 'APT::Install-Recommends "false";' 'Acquire::Languages "none";' >"$root/etc/apt/apt.conf.d/90small"
apt-config dump Acquire::http::Proxy Acquire::Check-Date Acquire::Check-Valid-Until >"$root/etc/apt/apt.conf.d/90host"
echo '/dev/vda / ext4 defaults 0 0' >"$root/etc/fstab"
inside apt-get update
inside apt-get install -y systemd-sysv udev kmod mdadm initramfs-tools openssl
printf '%s\n' virtio_pci virtio_blk ext4 >>"$root/etc/initramfs-tools/modules"
inside apt-get install -y linux-image-amd64
inside apt-get clean

inside apt-get satisfy --simulate --install-recommends "$depends" >/dev/null
inside apt-get satisfy -y --download-only "$depends"
inside apt-get install -y --download-only linux-{image,headers}-cloud-amd64
mkdir "$root/srv/packages"
cd "$root/srv/packages"
# The same packages without compression, which is most of the cost of installing them.
for package in "$root"/var/cache/apt/archives/*.deb; do
    echo 2.0 >debian-binary
    dpkg-deb --ctrl-tarfile "$package" >control.tar
    dpkg-deb --fsys-tarfile "$package" >data.tar
    ar qcS "$(basename "$package" | tr % _)" debian-binary control.tar data.tar
done
rm debian-binary control.tar data.tar
dpkg-scanpackages --hash sha256 . >Packages
echo 'deb [trusted=yes] file:/srv/packages ./' >"$root/etc/apt/sources.list"
inside apt-get clean
inside apt-get update

rm "$root/usr/sbin/policy-rc.d"
mkfs.ext4 -q -F -O ^has_journal -d "$root" "$image.partial" 8G
mv "$image.partial" "$image"
