//! The commands, and how each is written.

use std::time::Duration;

use bindery::BindOptions;

use super::Result;
use super::filter::Topic;
use super::request::Request;
use super::words::{Word, Words};

pub enum Command {
    Config,
    Grant {
        package: Word,
        permission: Word,
    },
    Show {
        topics: Vec<Topic>,
        shown: bool,
    },
    Load(Vec<Origin>),
    Update {
        package: Word,
        path: Option<Word>,
    },
    Reload,
    Uninstall(Word),
    ForceStop(Word),
    Bind {
        connection: Word,
        request: Request,
        options: BindOptions,
    },
    Unbind(Word),
    Call {
        connection: Word,
        call: Word,
    },
    Http {
        service: Word,
        request: Box<http::Request<String>>,
    },
    Start(Request),
    Stop(Request),
    Query(Request),
    Launch {
        activity: Word,
        user: Option<u32>,
        args: Vec<String>,
    },
    Kill(Word),
    Advance(Duration),
    Ps,
}

/// `PATH [as NAME]`.
#[derive(Clone)]
pub struct Origin {
    pub path: Word,
    pub name: Option<Word>,
}

type Parser = fn(&mut Words) -> Result<Command>;

/// Each command's usage, which begins with its name.
const GRAMMAR: &[(&str, Parser)] = &[
    ("config", |_| Ok(Command::Config)),
    ("grant PACKAGE PERMISSION", |words| {
        Ok(Command::Grant {
            package: words.require("the package")?,
            permission: words.require("the permission")?,
        })
    }),
    ("show TOPIC...", |words| topics(words, true)),
    ("hide TOPIC...", |words| topics(words, false)),
    ("load PATH [as NAME]...", load),
    ("update PACKAGE [from PATH]", |words| {
        Ok(Command::Update {
            package: words.require("the package")?,
            path: words.after("from", "the path")?,
        })
    }),
    ("reload", |_| Ok(Command::Reload)),
    ("uninstall PACKAGE", |words| {
        words.require("the package").map(Command::Uninstall)
    }),
    ("force-stop PACKAGE", |words| {
        words.require("the package").map(Command::ForceStop)
    }),
    (
        "bind CONNECTION PACKAGE/SERVICE [FLAG]... [KEY=VALUE]...",
        bind,
    ),
    ("unbind CONNECTION", |words| {
        words.require("the connection").map(Command::Unbind)
    }),
    ("call CONNECTION FUNCTION(ARGUMENTS)", |words| {
        Ok(Command::Call {
            connection: words.require("the connection")?,
            call: words.remainder("the call")?,
        })
    }),
    (
        "request PACKAGE/SERVICE METHOD PATH [HEADER=VALUE]... [BODY]",
        http_request,
    ),
    ("start PACKAGE/SERVICE [KEY=VALUE]...", |words| {
        targeted(words).map(Command::Start)
    }),
    ("stop PACKAGE/SERVICE [KEY=VALUE]...", |words| {
        targeted(words).map(Command::Stop)
    }),
    ("query [PACKAGE] [KEY=VALUE]...", |words| {
        let target = words.next_if(|word| word.option().is_none())?;
        fields(target, words).map(Command::Query)
    }),
    ("launch PACKAGE/ACTIVITY [user=N] [ARGUMENT]...", launch),
    ("kill PROCESS", |words| {
        words.remainder("the process").map(Command::Kill)
    }),
    ("advance TIME", advance),
    ("ps", |_| Ok(Command::Ps)),
];

impl Command {
    pub fn parse(mut words: Words) -> Result<Self> {
        let name_in = |usage: &'static str| usage.split(' ').next().unwrap_or(usage);
        let name = words.require("the command")?;
        let Some((usage, parser)) = GRAMMAR.iter().find(|(usage, _)| name.is(name_in(usage)))
        else {
            if name.text.starts_with(['[', '-']) || name.text.ends_with(':') {
                return Err(name.problem(
                    "an event stands where a command should",
                    "indent the events under a command",
                ));
            }
            return Err(name.unknown("command", GRAMMAR.iter().map(|(usage, _)| name_in(usage))));
        };
        words.usage = usage;
        let command = parser(&mut words)?;
        words.finish()?;
        Ok(command)
    }

    pub fn takes_toml(&self) -> bool {
        matches!(
            self,
            Self::Config | Self::Reload | Self::Load(_) | Self::Update { .. }
        )
    }
}

fn topics(words: &mut Words, shown: bool) -> Result<Command> {
    let mut topics = vec![Topic::parse(words)?];
    while !words.is_empty() {
        topics.push(Topic::parse(words)?);
    }
    Ok(Command::Show { topics, shown })
}

fn load(words: &mut Words) -> Result<Command> {
    let mut origins = Vec::new();
    while origins.is_empty() || !words.is_empty() {
        origins.push(Origin {
            path: words.require("the path")?,
            name: words.after("as", "the name")?,
        });
    }
    Ok(Command::Load(origins))
}

fn bind(words: &mut Words) -> Result<Command> {
    let connection = words.require("the connection's name")?;
    let is_plain = |c: char| c.is_alphanumeric() || matches!(c, '-' | '_');
    if connection.text.is_empty() || !connection.text.chars().all(is_plain) {
        let help = "name it first, with letters, digits, `-` and `_`: `bind a PACKAGE/SERVICE`";
        return Err(connection.problem("this is not a name for a connection", help));
    }
    let mut request = Request::new(Some(words.require("the service")?));
    let mut options = BindOptions::default();
    while let Some(word) = words.next()? {
        match word.option() {
            Some(("instance", name)) => options = options.instance(name),
            Some(_) => request.set(&word)?,
            None if word.is("passive") => options = options.passive(),
            None if word.text.starts_with('#') => return Err(words.misplaced(&word)),
            None => {
                let unknown = |error: bindery::Error| {
                    word.problem(error.to_string(), "write one of those, or `passive`")
                };
                options = options.flag(&word.text).map_err(unknown)?;
            }
        }
    }
    Ok(Command::Bind {
        connection,
        request,
        options,
    })
}

fn http_request(words: &mut Words) -> Result<Command> {
    let service = words.require("the service")?;
    if !service.text.contains('/') {
        return Err(service.problem("this is not a service", "name it first, as PACKAGE/SERVICE"));
    }
    let request = super::http::parse(words)?.into();
    Ok(Command::Http { service, request })
}

fn targeted(words: &mut Words) -> Result<Request> {
    fields(Some(words.require("the service")?), words)
}

fn fields(target: Option<Word>, words: &mut Words) -> Result<Request> {
    let mut request = Request::new(target);
    while let Some(word) = words.next_if(|word| word.option().is_some())? {
        request.set(&word)?;
    }
    Ok(request)
}

fn launch(words: &mut Words) -> Result<Command> {
    let activity = words.require("the activity")?;
    let user = words.next_if(|word| matches!(word.option(), Some(("user", _))))?;
    let user = user.map(|word| word.value("a user's number")).transpose()?;
    Ok(Command::Launch {
        activity,
        user,
        args: words.all()?.into_iter().map(|word| word.text).collect(),
    })
}

fn advance(words: &mut Words) -> Result<Command> {
    let word = words.remainder("the time")?;
    let time = bindery::parse_duration(&word.text)
        .map_err(|problem| problem.clone().moved_to(word.span.clone()))?;
    if !time.subsec_nanos().is_multiple_of(1_000_000) {
        return Err(word.problem(
            "this is finer than the clock",
            "advance by whole milliseconds",
        ));
    }
    Ok(Command::Advance(time))
}
