// SPDX-License-Identifier: GPL-2.0
/*
 * Out-of-line wrappers for the inline functions and macros that Rust cannot
 * call, as in rust/helpers. A wrapper that adds nothing has the name of what it
 * wraps, after "forerun_". They form one translation unit, which bindgen reads.
 */

#include "bindings.h"
#include "compat.h"

#include "helpers/bio.c"
#include "helpers/blkdev.c"
#include "helpers/cgroup.c"
#include "helpers/fault.c"
#include "helpers/folio.c"
#include "helpers/fs.c"
#include "helpers/md.c"
#include "helpers/mm.c"
#include "helpers/sync.c"
#include "helpers/sysfs.c"
#include "helpers/task.c"
#include "helpers/time.c"
#include "helpers/trace.c"
#include "helpers/workqueue.c"
