//! Plays the scenario that its argument names, against the probe.

use std::any::Any;
use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use bindery_sdk::{
    Activity, BindFlags, Binder, Context, Error, Intent, Service, Start, StartMode, Timer,
};
use test::probe::probe;

bindery_sdk::generate!({
    path: "../probe/wit",
    inline: "package test:sdk-user; world user { import test:probe/probe@0.1.0; }",
});
bindery_sdk::entry_points!(activity: Main, service: Started);

struct Main {
    _kept: Box<dyn Any>,
}

impl Activity for Main {
    fn on_create(context: Context, args: Vec<String>) -> Result<Self, Error> {
        let _kept: Box<dyn Any> = match args.concat().as_str() {
            "release" => Box::new(release(context)?),
            "timers" => Box::new(timers(context)),
            "death" => Box::new(death(context)?),
            "drop-in-closure" => Box::new(drop_in_closure(context)?),
            "start" => Box::new(start(context)?),
            "keep" => Box::new(keep(&context)?),
            name => Box::new(context.bind(name)?),
        };
        Ok(Self { _kept })
    }
}

fn keep(context: &Context) -> Result<impl Any, Error> {
    Ok(context.keep_bound("com.example.probe/svc", |service| {
        println!("set up: {}", probe::do_(&service, "env GREETING")?);
        Ok(())
    })?)
}

fn the_probe() -> Intent {
    Intent::service("com.example.probe", "svc")
}

struct FinishOnDrop(Context);

impl Drop for FinishOnDrop {
    fn drop(&mut self) {
        println!("state dropped");
        self.0.finish(0);
    }
}

fn release(context: Context) -> Result<impl Any, Error> {
    let (connection, service) =
        context.connect(the_probe(), BindFlags::AUTO_CREATE, Duration::from_secs(60))?;
    probe::give(
        &service,
        Binder::with_state("", FinishOnDrop(context)),
        "keep it gift",
    )?;
    let timer = Timer::after(Duration::ZERO, move || {
        let home = probe::fetch(&service, "return gift; drop gift")
            .unwrap()
            .unwrap();
        println!(
            "kept while away: {}",
            home.try_state::<FinishOnDrop>().is_some()
        );
        println!("of another type: {}", home.try_state::<u8>().is_some());
    });
    Ok((connection, timer))
}

fn timers(context: Context) -> Timer {
    drop(Timer::after(Duration::ZERO, || println!("cancelled")));
    Timer::after(Duration::ZERO, || println!("detached")).detach();
    Timer::after(Duration::from_millis(5), move || {
        println!("kept");
        context.finish(0);
    })
}

fn death(context: Context) -> Result<impl Any, Error> {
    Ok(context.bind(the_probe())?.on_connected(move |service| {
        drop(service.on_death(|| println!("unlinked")).unwrap());
        let (context, dead) = (context.clone(), service.clone());
        let link = service.on_death(move || {
            println!(
                "died; linking again is refused: {}",
                dead.on_death(|| ()).is_err()
            );
            context.finish(0);
        });
        link.unwrap().detach();
        probe::tell(&service, "crash");
    }))
}

fn drop_in_closure(context: Context) -> Result<impl Any, Error> {
    let slot = Rc::new(Cell::new(None));
    let own = slot.clone();
    let intent = the_probe().extra("script", "log unbind; null");
    slot.set(Some(context.bind(&intent)?.on_null_binding(move || {
        drop(own.take());
        context.finish(0);
    })));
    Ok(slot)
}

fn start(context: Context) -> Result<impl Any, Error> {
    let intent = Intent::own_service("started")
        .action("go")
        .extra("n", 1)
        .extra("n", 2);
    let passive = context.bind_with(&intent, BindFlags::empty())?;
    context.start_service(&intent)?;
    Ok(passive.on_binding_died(move |cause| {
        println!("binding died: {cause:?}");
        context.finish(0);
    }))
}

struct Started(Context);

impl Service for Started {
    fn on_create(context: Context) -> Self {
        Self(context)
    }

    fn on_start_command(&mut self, start: Start) -> StartMode {
        let intent = start.intent.unwrap();
        println!(
            "start {}: {:?} {:?}",
            start.id,
            intent.action,
            intent.get_extra("n")
        );
        self.0.stop_self(Some(start.id));
        StartMode::NotSticky
    }
}
