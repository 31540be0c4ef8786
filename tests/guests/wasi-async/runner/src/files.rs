//! The commands after `file`.

use wasip3::filesystem::preopens;
use wasip3::filesystem::types::{Descriptor, DescriptorFlags, ErrorCode, OpenFlags, PathFlags};

use crate::{show, stream_of};

fn locate(path: &str) -> Result<(Descriptor, String), ErrorCode> {
    let found = (preopens::get_directories().into_iter())
        .find_map(|(folder, name)| Some((folder, format!(".{}", path.strip_prefix(&name)?))));
    found.ok_or(ErrorCode::NoEntry)
}

async fn open(path: &str, to_write: bool) -> Result<Descriptor, ErrorCode> {
    let (folder, path) = locate(path)?;
    let (how, access) = match to_write {
        true => (OpenFlags::CREATE, DescriptorFlags::WRITE),
        false => (OpenFlags::empty(), DescriptorFlags::READ),
    };
    folder.open_at(PathFlags::empty(), path, how, access).await
}

pub async fn command(words: &[&str]) -> Result<String, ErrorCode> {
    let bytes = |size: &str| stream_of(vec![b'x'; size.parse().unwrap()]);
    match *words {
        ["write", path, size] => {
            open(path, true)
                .await?
                .write_via_stream(bytes(size), 0)
                .await?
        }
        ["append", path, size] => {
            open(path, true)
                .await?
                .append_via_stream(bytes(size))
                .await?
        }
        ["resize", path, size] => {
            open(path, true)
                .await?
                .set_size(size.parse().unwrap())
                .await?
        }
        ["copy", from, to] => {
            let (data, _) = open(from, false).await?.read_via_stream(0);
            open(to, true).await?.write_via_stream(data, 0).await?;
        }
        ["read", path] => {
            let (data, outcome) = open(path, false).await?.read_via_stream(0);
            let data = data.collect().await;
            return outcome.await.map(|()| show(data));
        }
        ["list", path] => {
            let (entries, outcome) = open(path, false).await?.read_directory();
            let mut names: Vec<_> = (entries.collect().await.into_iter())
                .map(|it| it.name)
                .collect();
            names.sort();
            return outcome.await.map(|()| names.join(" "));
        }
        [name, path] => {
            let (folder, path) = locate(path)?;
            match name {
                "mkdir" => folder.create_directory_at(path).await?,
                "remove" => folder.unlink_file_at(path).await?,
                "size" => {
                    return Ok(folder
                        .stat_at(PathFlags::empty(), path)
                        .await?
                        .size
                        .to_string());
                }
                _ => panic!("{words:?}"),
            }
        }
        _ => panic!("{words:?}"),
    }
    Ok(String::new())
}
