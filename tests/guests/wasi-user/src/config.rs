//! Each version of wasi:config, and the environment.

use crate::WasiUser;
use crate::exports::test::wasi_user::config::{Guest, Version};
use crate::wasi::config0_2_0_draft::{runtime, store as draft};
use crate::wasi::config0_2_0_draft_2024_09_27::store as dated;
use crate::wasi::config0_2_0_rc_1::store as rc1;

impl Guest for WasiUser {
    fn setting(version: Version, key: String) -> Option<String> {
        match version {
            Version::Rc1 => rc1::get(&key).unwrap(),
            Version::Dated => dated::get(&key).unwrap(),
            Version::Draft => draft::get(&key).unwrap(),
            Version::Runtime => runtime::get(&key).unwrap(),
        }
    }

    fn settings(version: Version) -> Vec<(String, String)> {
        match version {
            Version::Rc1 => rc1::get_all().unwrap(),
            Version::Dated => dated::get_all().unwrap(),
            Version::Draft => draft::get_all().unwrap(),
            Version::Runtime => runtime::get_all().unwrap(),
        }
    }

    fn variable(name: String) -> Option<String> {
        std::env::var(name).ok()
    }
}
