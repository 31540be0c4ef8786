//! Loads, updates and uninstalls a transcript's packages.

use std::collections::BTreeMap;
use std::path::Path;

use bindery::{Error, Host};

use super::Result;
use super::command::{Command, Origin};
use super::names::Names;
use super::recipe::{Prepared, Recipe};
use super::script::Step;
use super::words::Word;

/// An outer error is a mistake in the transcript. An inner one is the host's answer.
pub struct Loader<'a> {
    host: Host,
    names: Names,
    /// Where the transcript's paths start.
    folder: &'a Path,
    /// How each loaded package was made, for its updates.
    recipes: BTreeMap<String, Recipe>,
    copies: Vec<Prepared>,
}

/// The names of all that the steps will load, so that a short name means one thing throughout.
pub fn names(steps: &[Step], folder: &Path) -> Names {
    Names::new(
        steps
            .iter()
            .flat_map(recipes)
            .filter_map(|recipe| recipe.name(folder)),
    )
}

/// The packages that a step loads.
fn recipes(step: &Step) -> Vec<Recipe> {
    let Command::Load(origins) = &step.command else {
        return Vec::new();
    };
    origins
        .iter()
        .map(|origin| Recipe {
            origin: origin.clone(),
            toml: step.toml.clone(),
        })
        .collect()
}

impl<'a> Loader<'a> {
    pub fn new(host: Host, names: Names, folder: &'a Path) -> Self {
        Self {
            host,
            names,
            folder,
            recipes: BTreeMap::new(),
            copies: Vec::new(),
        }
    }

    pub async fn load(&mut self, step: &Step) -> Result<bindery::Result<()>> {
        let recipes = recipes(step);
        for recipe in &recipes {
            if let Some(name) = recipe
                .name(self.folder)
                .filter(|name| self.recipes.contains_key(name))
            {
                let help = format!(
                    "write `update {}`, or give this one a name with `as NAME`",
                    self.names.short(&name)
                );
                return Err(recipe
                    .origin
                    .path
                    .problem(format!("{name} is loaded already"), help));
            }
        }
        self.load_or_replace(recipes, step).await
    }

    pub async fn update(
        &mut self,
        package: &Word,
        path: Option<&Word>,
        step: &Step,
    ) -> Result<bindery::Result<()>> {
        let name = self.names.full(&package.text);
        let Some(mut recipe) = self.recipes.get(&name).cloned() else {
            let loaded: Vec<_> = self
                .recipes
                .keys()
                .map(|name| self.names.short(name))
                .collect();
            return Err(package.unknown("loaded package", loaded.iter().map(String::as_str)));
        };
        if let Some(path) = path {
            recipe.origin.path = path.clone();
        }
        if !step.toml.is_empty() {
            recipe.toml = step.toml.clone();
        }
        if recipe.name(self.folder).is_some_and(|new| new != name) {
            let mut word = package.clone();
            word.text = name;
            recipe.origin = Origin {
                name: Some(word),
                ..recipe.origin
            };
        }
        self.load_or_replace(vec![recipe], step).await
    }

    /// A package that does not load ends the test, unless an error is expected.
    async fn load_or_replace(
        &mut self,
        recipes: Vec<Recipe>,
        step: &Step,
    ) -> Result<bindery::Result<()>> {
        let prepared = recipes
            .iter()
            .map(|recipe| recipe.prepare(self.folder))
            .collect::<Result<Vec<_>>>()?;
        match self
            .host
            .load_all(prepared.iter().map(|package| &package.path))
            .await
        {
            Ok(loaded) => {
                self.recipes
                    .extend(loaded.into_iter().map(|package| package.name).zip(recipes));
                self.copies.extend(prepared);
                Ok(Ok(()))
            }
            Err(Error::Load(problems))
                if !step
                    .expected
                    .iter()
                    .any(|line| line.text.starts_with("-> error")) =>
            {
                let problem = problems.into_iter().next().expect("there is always one");
                let blamed = recipes
                    .iter()
                    .zip(&prepared)
                    .find_map(|(recipe, copy)| recipe.blame(copy, &problem));
                Err(blamed.unwrap_or(problem))
            }
            Err(error) => Ok(Err(error)),
        }
    }

    pub async fn uninstall(&mut self, package: &Word) -> bindery::Result<()> {
        let package = self.names.full(&package.text);
        self.recipes.remove(&package);
        self.host.uninstall(&package).await
    }
}
