//! Names the limit of the operating system behind an error, and how to raise it.

use std::io;

use bytesize::ByteSize;
use rustix::io::Errno;
use rustix::process::{Resource, getrlimit};

/// Words to add to the error's message. Empty if no limit of the OS caused it.
pub(crate) fn help(error: &wasmtime::Error) -> String {
    let errno = error.chain().find_map(|cause| {
        let from_io = || Errno::from_io_error(cause.downcast_ref::<io::Error>()?);
        cause.downcast_ref().copied().or_else(from_io)
    });
    let help = errno.and_then(|errno| explain(errno, |resource| getrlimit(resource).current));
    help.map(|help| format!("; {help}")).unwrap_or_default()
}

fn explain(errno: Errno, limit: impl Fn(Resource) -> Option<u64>) -> Option<String> {
    Some(match errno {
        Errno::NOMEM => match (limit(Resource::As), limit(Resource::Data)) {
            (Some(bytes), _) => format!(
                "the host's address space is limited to {}, and each guest's memory reserves \
                 4 GiB of it; lift that with `ulimit -v unlimited`",
                ByteSize(bytes)
            ),
            (_, Some(bytes)) => format!(
                "the host's data is limited to {}; raise `ulimit -d`",
                ByteSize(bytes)
            ),
            _ => "the machine is out of memory, or has reached the sysctl `vm.max_map_count` \
                  or the limit set by `vm.overcommit_memory`"
                .into(),
        },
        Errno::MFILE => format!(
            "the host may have only {} files open; raise `ulimit -n`",
            limit(Resource::Nofile)?
        ),
        Errno::NFILE => "the machine has reached the sysctl `fs.file-max`".into(),
        Errno::FBIG => format!(
            "the host may write files of only {}; raise `ulimit -f`",
            ByteSize(limit(Resource::Fsize)?)
        ),
        Errno::AGAIN => {
            "the host may start no more threads; raise `ulimit -u`, or its cgroup's `pids.max`"
                .into()
        }
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_limit_that_is_set_is_the_one_named() {
        for (errno, set, named) in [
            (Errno::NOMEM, Resource::As, "ulimit -v"),
            (Errno::NOMEM, Resource::Data, "ulimit -d"),
            (Errno::NOMEM, Resource::Core, "vm.max_map_count"),
            (Errno::MFILE, Resource::Nofile, "ulimit -n"),
            (Errno::FBIG, Resource::Fsize, "ulimit -f"),
            (Errno::AGAIN, Resource::Nproc, "ulimit -u"),
        ] {
            let help = explain(errno, |resource| (resource == set).then_some(1024));
            assert!(help.unwrap().contains(named), "{named}");
        }
    }

    #[test]
    fn the_cause_is_found_under_its_context_and_other_errors_get_no_help() {
        let error = |errno: Errno| wasmtime::Error::new(io::Error::from(errno)).context("doing it");
        assert!(help(&error(Errno::NFILE)).contains("fs.file-max"));
        assert_eq!(help(&error(Errno::NOENT)), "");
    }
}
