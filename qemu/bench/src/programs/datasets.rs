//! The data that the programs read. The programs themselves make it, on the host.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use anyhow::Result;
use forerun_guest::run;

use super::cache::{digest_of, kept, make_image};
use super::tools::{Place, Tools};

/// A folder at the top of the disk, and the script that fills it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Dataset {
    pub name: &'static str,
    recipe: &'static str,
}

/// PostgreSQL refuses to run as root, so it gets a user namespace in which the files' owner is somebody else.
macro_rules! unprivileged {
    ($script:literal) => {
        concat!("unshare --map-user=65534 --map-group=65534 ", $script)
    };
}

pub const START_POSTGRES: &str = unprivileged!(
    r#"pg_ctl -s -D . -l "$SCRATCH/log" -o "-k $SCRATCH" start || { cat "$SCRATCH/log"; exit 1; }"#
);
pub const STOP_POSTGRES: &str = unprivileged!("pg_ctl -s -D . stop");

/// An odd multiplier makes `code` a permutation of the rows, so that its index has another order than the table.
pub const POSTGRES: Dataset = Dataset {
    name: "postgres",
    recipe: unprivileged!(
        r#"initdb -D . -U postgres -A trust --no-locale --no-sync
        printf '%s\n' "listen_addresses = ''" 'shared_buffers = 16MB' 'autovacuum = off' \
            'max_parallel_workers_per_gather = 0' 'max_wal_size = 48MB' 'min_wal_size = 32MB' >>postgresql.conf
        server() { unshare --map-user=65534 --map-group=65534 pg_ctl -s -D . "$@"; }
        server -l "$SCRATCH/log" -o "-k $SCRATCH -F" start
        trap 'server stop' EXIT
        psql -q -v ON_ERROR_STOP=1 <<END
            CREATE TABLE orders AS SELECT id, (id * 40503::bigint % 262144)::int AS code, id % 97 AS amount,
                repeat(md5(id::text), 12) AS note FROM generate_series(0, 262143) AS id;
            ALTER TABLE orders ADD PRIMARY KEY (id);
            CREATE INDEX ON orders (code);
            SELECT format('CREATE TABLE quarter%s AS SELECT * FROM orders WHERE id / 65536 = %s', n, n)
                FROM generate_series(0, 3) AS n \gexec
            VACUUM (FREEZE, ANALYZE);
END"#
    ),
};

/// `sorted` is fully compacted. `unsorted` has four overlapping files in level 0.
pub const ROCKSDB: Dataset = Dataset {
    name: "rocksdb",
    recipe: "common='--value_size=1000 --compression_type=none --seed=1'
        db_bench $common --db=sorted --num=131072 --benchmarks=fillseq,compact
        db_bench $common --db=unsorted --num=32768 --benchmarks=filluniquerandom,flush \
            --write_buffer_size=9000000 --disable_auto_compactions",
};

pub const LMDB: Dataset = Dataset {
    name: "lmdb",
    recipe: "python3 - <<END
import lmdb, random
random.seed(1)
with lmdb.open('.', map_size=1 << 30) as store, store.begin(write=True) as change:
    for key in range(250_000):
        change.put(b'%08d' % key, random.randbytes(980), append=True)
END",
};

pub const SQLITE: Dataset = Dataset {
    name: "sqlite",
    recipe: r#"sqlite3 shop.sqlite "
        CREATE TABLE orders (id INTEGER PRIMARY KEY, code INTEGER, note TEXT, amount INTEGER);
        INSERT INTO orders SELECT value, value * 40503 % 65536, printf('%.980c', 'x'), value % 97
            FROM generate_series(1, 65536);
        CREATE INDEX by_code ON orders (code);""#,
};

/// The shapes of a transformer with ten layers of width 512.
pub const SAFETENSORS: Dataset = Dataset {
    name: "safetensors",
    recipe: "python3 - <<END
import numpy, safetensors.numpy
random = numpy.random.default_rng(1)
shapes = dict(query=(512, 512), key=(512, 512), value=(512, 512), output=(512, 512), up=(2048, 512),
              down=(512, 2048), norm=(512,))
tensors = {f'layers.{layer}.{name}': random.random(shape, 'f4') for layer in range(10) for name, shape in shapes.items()}
safetensors.numpy.save_file(tensors, 'model.safetensors')
END",
};

pub const NUMPY: Dataset = Dataset {
    name: "numpy",
    recipe: "python3 - <<END
import numpy
numpy.save('vectors.npy', numpy.random.default_rng(1).random((65536, 1024), 'f4'))
END",
};

/// Row groups have DuckDB's default size.
pub const PARQUET: Dataset = Dataset {
    name: "parquet",
    recipe: "python3 - <<END
import numpy, pyarrow, pyarrow.parquet
random = numpy.random.default_rng(1)
table = pyarrow.table({f'c{column}': random.integers(1 << 62, size=1 << 20) for column in range(16)})
pyarrow.parquet.write_table(table, 'events.parquet', row_group_size=122_880, use_dictionary=False)
END",
};

/// `x86` is Linux's arch/x86, with its repository apart in `x86.git`. `history.git` has all of arch/, and 200
/// commits that change three files each. An image changes inode numbers and ctimes, which git must not mind.
pub const SOURCES: Dataset = Dataset {
    name: "sources",
    recipe: r#"tar -xf /usr/src/linux-source-6.12.tar.xz --strip-components=1 linux-source-6.12/arch
        export GIT_AUTHOR_DATE='1700000000 +0000' GIT_COMMITTER_DATE='1700000000 +0000'
        git config --global user.name forerun
        git config --global user.email forerun@example.org
        git config --global gc.auto 0
        record() {
            git init -q --bare --template= "$2"
            git --git-dir="$2" config core.checkStat minimal
            git --git-dir="$2" config core.trustCtime false
            git --git-dir="$2" --work-tree="$1" add -Af
            git --git-dir="$2" --work-tree="$1" commit -qm Import
        }
        cp -a arch/x86 x86
        record x86 x86.git
        git -C x86.git gc -q
        record arch history.git
        python3 - <<END | git -C history.git fast-import --quiet
import glob, random, sys
random.seed(1)
paths = sorted(glob.glob('arch/**/*.c', recursive=True))
write = sys.stdout.buffer.write
for number in range(200):
    write(b'commit refs/heads/master\ncommitter forerun <forerun@example.org> %d +0000\n' % (1700000001 + number))
    write(b'data 6\nChange\n' + (b'' if number else b'from refs/heads/master^0\n'))
    for path in random.sample(paths, 3):
        lines = open(path, 'rb').readlines()
        lines.insert(random.randrange(len(lines) + 1), b'/* change %d */\n' % number)
        text = b''.join(lines)
        write(b'M 644 inline %s\ndata %d\n%s\n' % (path.removeprefix('arch/').encode(), len(text), text))
END
        git -C history.git gc -q
        rm -r arch"#,
};

pub const PHOTOS: Dataset = Dataset {
    name: "photos",
    recipe: "python3 - <<END
import random
random.seed(1)
for number in range(1000):
    with open(f'{random.getrandbits(48):012x}.jpg', 'wb') as photo:
        photo.write(random.randbytes(8 * random.randrange(1024, 8192)))
END",
};

pub const ARCHIVES: Dataset = Dataset {
    name: "archives",
    recipe: "python3 - <<END
import random
random.seed(1)
for name, mebibytes in dict(large=192, small=64, part0=6, part1=6, part2=6, part3=6).items():
    with open(name, 'wb') as archive:
        for _ in range(mebibytes):
            archive.write(random.randbytes(1 << 20))
END",
};

/// The interpreters, with their libraries but for the C library.
pub const INTERPRETERS: Dataset = Dataset {
    name: "interpreters",
    recipe: r#"mkdir -p bin lib/shared share
        cp -L "$TOOLS/usr/bin/node" "$TOOLS/usr/bin/python3" bin
        cp -a "$TOOLS"/usr/lib/python3.* lib
        cp -a "$TOOLS/usr/share/nodejs" share
        for program in bin/* lib/python3.*/lib-dynload/*.so; do /lib64/ld-linux-x86-64.so.2 --list "$program"; done |
            sed -n "s|.* => \($TOOLS/.*\) (.*|\1|p" | sort -u | xargs -d '\n' cp -L -t lib/shared"#,
};

/// In their order on the disk.
const ALL: [Dataset; 11] =
    [ARCHIVES, INTERPRETERS, LMDB, NUMPY, PARQUET, PHOTOS, POSTGRES, ROCKSDB, SAFETENSORS, SOURCES, SQLITE];

impl Dataset {
    /// Its folder on the host.
    pub fn folder(&self, tools: &Tools) -> Result<PathBuf> {
        let name = format!("{}-{}", self.name, digest_of(&(self.recipe, tools.digest()?))?);
        kept("data", &name, |data| {
            fs::create_dir(data)?;
            let scratch = tempfile::tempdir()?;
            let place =
                Place { tools: tools.root.clone(), data: data.into(), scratch: scratch.path().into() };
            place.run(self.recipe).map(drop)
        })
    }
}

/// Names the programs' versions and all the data.
pub fn digest(tools: &Tools) -> Result<String> {
    digest_of(&(ALL.map(|dataset| (dataset.name, dataset.recipe)), tools.digest()?))
}

pub fn image(tools: &Tools) -> Result<PathBuf> {
    kept("images", &format!("data-{}.ext4", digest(tools)?), |image| {
        let contents = image.with_extension("contents");
        fs::create_dir(&contents)?;
        for dataset in ALL {
            run(Command::new("cp").arg("-al").arg(dataset.folder(tools)?).arg(contents.join(dataset.name)))?;
        }
        make_image(&contents, image)
    })
}
