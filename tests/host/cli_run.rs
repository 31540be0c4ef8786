//! `bindery run`.

use crate::support::{Cli, guest};

#[test]
fn the_demo_prints_each_step_and_nothing_else() {
    let finished = Cli::new()
        .run(["run".into(), guest("guests/compute")])
        .expect_code(0);
    assert_eq!(
        finished.stdout,
        "onCreate: process=com.example.compute.remote\n\
         onBind: process=com.example.compute.remote\n\
         onServiceConnected: result=2, process=com.example.compute\n\
         onUnbind: process=com.example.compute.remote\n\
         onDestroy: process=com.example.compute.remote\n"
    );
    assert_eq!(finished.stderr, "");
}
