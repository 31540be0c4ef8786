//! Files, straight through `wasi:filesystem`, so that the host judges each path and libc does not.

use std::hash::{DefaultHasher, Hash, Hasher};

use wasip2::filesystem::preopens::get_directories;
use wasip2::filesystem::types::{
    Descriptor, DescriptorFlags, DirectoryEntryStream, ErrorCode, OpenFlags, PathFlags,
    filesystem_error_code,
};
use wasip2::io::streams::StreamError;

use crate::frame::Frame;
use crate::outcome::{DONE, Fault, Outcome, list, refused};
use crate::syntax::Words;

const SAVED_SCRIPT: &str = "/data/probe";

impl From<ErrorCode> for Fault {
    fn from(error: ErrorCode) -> Self {
        refused(error.name(), error.message())
    }
}

/// The folder that holds `path`, and the path within it. One that no folder holds goes whole to the first.
fn locate(path: &str) -> Result<(Descriptor, &str), Fault> {
    let mut folders = get_directories();
    let within = |folder: &str| match path.strip_prefix(folder)? {
        "" => Some("."),
        rest => rest.strip_prefix('/'),
    };
    let found = folders
        .iter()
        .enumerate()
        .find_map(|(at, (_, name))| Some((at, within(name)?)));
    if folders.is_empty() {
        return Err(refused("no-folder", "the process was given no folder"));
    }
    let (at, rest) = found.unwrap_or((0, path));
    Ok((folders.swap_remove(at).0, rest))
}

fn open(path: &str, how: OpenFlags, access: DescriptorFlags) -> Result<Descriptor, Fault> {
    let (folder, path) = locate(path)?;
    Ok(folder.open_at(PathFlags::SYMLINK_FOLLOW, path, how, access)?)
}

pub fn create(path: &str) -> Result<Descriptor, Fault> {
    open(path, OpenFlags::CREATE, DescriptorFlags::WRITE)
}

pub fn append(path: &str, mut bytes: &[u8]) -> Result<(), Fault> {
    let file = create(path)?;
    while !bytes.is_empty() {
        let written = file.write(bytes, file.stat()?.size)?;
        bytes = &bytes[written as usize..];
    }
    Ok(())
}

/// Through an output stream, as most languages' libraries write.
fn stream(path: &str, size: usize, appending: bool) -> Result<(), Fault> {
    let file = create(path)?;
    let stream = match appending {
        true => file.append_via_stream()?,
        false => file.write_via_stream(0)?,
    };
    let written = (|| {
        let mut left = size as u64;
        while left > 0 {
            stream.subscribe().block();
            let part = left.min(stream.check_write()?);
            stream.write_zeroes(part)?;
            left -= part;
        }
        stream.blocking_write_and_flush(b"end")
    })();
    written.map_err(|error| match error {
        StreamError::LastOperationFailed(cause) => filesystem_error_code(&cause)
            .unwrap_or(ErrorCode::Io)
            .into(),
        StreamError::Closed => refused("closed", ""),
    })
}

pub fn listing(path: &str) -> Result<DirectoryEntryStream, Fault> {
    Ok(open(path, OpenFlags::DIRECTORY, DescriptorFlags::READ)?.read_directory()?)
}

fn read(path: &str) -> Outcome {
    let file = open(path, OpenFlags::empty(), DescriptorFlags::READ)?;
    let (bytes, _) = file.read(file.stat()?.size, 0)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

fn names_in(path: &str) -> Outcome {
    let entries = listing(path)?;
    let mut names = Vec::new();
    while let Some(entry) = entries.read_directory_entry()? {
        names.push(entry.name);
    }
    names.sort();
    Ok(list(names))
}

fn remove(path: &str) -> Result<(), Fault> {
    let (folder, path) = locate(path)?;
    Ok(folder.unlink_file_at(path)?)
}

pub fn saved_script() -> Option<String> {
    read(SAVED_SCRIPT).ok()
}

/// Counts a run of `command`, and gives the number of earlier ones, in any life of the package.
pub fn count_run(command: &str) -> Result<u64, Fault> {
    let mut hasher = DefaultHasher::new();
    command.hash(&mut hasher);
    let tally = format!("/data/runs-{:x}", hasher.finish());
    let earlier = create(&tally)?.stat()?.size;
    append(&tally, b"|")?;
    Ok(earlier)
}

pub fn command(name: &str, words: &mut Words, _: &mut Frame) -> Outcome {
    match name {
        "save" => append(SAVED_SCRIPT, format!("{}\n", words.script()).as_bytes())?,
        "forget" => remove(SAVED_SCRIPT)?,
        "folders" => return Ok(list(get_directories().into_iter().map(|(_, name)| name))),
        "read" => return read(&words.word()?),
        "list" => return names_in(&words.word()?),
        "remove" => remove(&words.word()?)?,
        "write" => {
            let path = words.word()?;
            create(&path)?.set_size(0)?;
            append(&path, words.text().as_bytes())?;
        }
        "resize" => create(&words.word()?)?.set_size(words.size()? as u64)?,
        "stream" | "append" => stream(&words.word()?, words.size()?, name == "append")?,
        "hold" => std::mem::forget(create(&words.word()?)?),
        "mkdir" => {
            let path = words.word()?;
            let (folder, path) = locate(&path)?;
            folder.create_directory_at(path)?;
        }
        "symlink" => {
            let (target, path) = (words.word()?, words.word()?);
            let (folder, path) = locate(&path)?;
            folder.symlink_at(&target, path)?;
        }
        "hardlink" | "rename" => {
            let (old, new) = (words.word()?, words.word()?);
            let ((from, old), (to, new)) = (locate(&old)?, locate(&new)?);
            match name {
                "rename" => from.rename_at(old, &to, new)?,
                _ => from.link_at(PathFlags::empty(), old, &to, new)?,
            }
        }
        _ => return Err(Fault::UnknownCommand),
    }
    DONE
}
