//! wasi:logging, with and without its version.

use crate::WasiUser;
use crate::exports::test::wasi_user::logging::{Guest, Level};
use crate::wasi::logging::logging as unversioned;
use crate::wasi::logging0_1_0_draft::logging as draft;

impl Guest for WasiUser {
    fn log(level: Level, context: String, message: String) {
        use draft::Level::*;
        let levels = [Trace, Debug, Info, Warn, Error, Critical];
        draft::log(levels[level as usize], &context, &message);
    }

    fn log_unversioned(level: Level, context: String, message: String) {
        use unversioned::Level::*;
        let levels = [Trace, Debug, Info, Warn, Error, Critical];
        unversioned::log(levels[level as usize], &context, &message);
    }
}
