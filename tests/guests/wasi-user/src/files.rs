//! Files, which share a limit with the key-value store.

use std::{fs, io};

use crate::WasiUser;
use crate::exports::test::wasi_user::files::Guest;

impl Guest for WasiUser {
    fn make_file(path: String, length: u32) -> Result<(), String> {
        // The C library reports any failed write as EIO, so this says more.
        let file = fs::File::create(path).map_err(text)?;
        file.set_len(length.into()).map_err(text)
    }

    fn remove_file(path: String) -> Result<(), String> {
        fs::remove_file(path).map_err(text)
    }

    fn list_folder(path: String) -> Result<Vec<String>, String> {
        let entries = fs::read_dir(path).map_err(text)?;
        entries
            .map(|entry| Ok(entry.map_err(text)?.file_name().display().to_string()))
            .collect()
    }
}

fn text(error: io::Error) -> String {
    error.to_string()
}
