//! Settings as people write them, in the configuration file or as flags, and the one path from there to [`Options`].

pub(crate) mod words;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::Deserialize;

use crate::edit::EditKind;
use crate::edit::allow::Allow;
use crate::error::{Error, usage};
use crate::formats::plan::{Conversion, Settings};
use crate::policy::limits::Limit;
use crate::policy::map::Map;
use crate::policy::options::{Alternative, Costs, Framing, Missing, Options, Release};
use crate::schema::load::Schema;
use crate::schema::value::{Conventions, DateOrder, DecimalMark};

const VERSION: u32 = 1;

/// How documents are repaired. Each key is named like its flag, and one that is absent has the flag's default.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct Policy {
    #[serde(deserialize_with = "words::paths_key")]
    pub(crate) schema: Vec<PathBuf>,
    pub(crate) embedded: bool,
    pub(crate) from: Option<PathBuf>,
    pub(crate) doctype: bool,
    pub(crate) catalog: Vec<PathBuf>,
    pub(crate) allow_dir: Vec<PathBuf>,
    pub(crate) root: Option<String>,
    #[serde(deserialize_with = "words::costs_key")]
    pub(crate) costs: Option<Costs>,
    pub(crate) map: Option<PathBuf>,
    #[serde(deserialize_with = "words::rename_key")]
    pub(crate) rename: Vec<(String, String)>,
    pub(crate) unwrap: Vec<String>,
    pub(crate) wrap: Vec<String>,
    #[serde(deserialize_with = "words::default_key")]
    pub(crate) default: Vec<(String, String)>,
    #[serde(deserialize_with = "words::missing_key")]
    pub(crate) missing: Option<Missing>,
    #[serde(deserialize_with = "words::dates_key")]
    pub(crate) dates: Option<DateOrder>,
    #[serde(deserialize_with = "words::decimal_key")]
    pub(crate) decimal: Option<DecimalMark>,
    pub(crate) max_edits: Option<u64>,
    #[serde(deserialize_with = "words::percentage_key")]
    pub(crate) max_loss: Option<f64>,
    #[serde(deserialize_with = "words::allow_key")]
    pub(crate) allow: Allow,
    pub(crate) discard: bool,
    pub(crate) strict: bool,
    #[serde(deserialize_with = "words::deny_key")]
    pub(crate) deny: Vec<EditKind>,
    #[serde(deserialize_with = "words::keep_key")]
    pub(crate) keep: Vec<String>,
    #[serde(deserialize_with = "words::size_key")]
    pub(crate) window: Option<usize>,
    #[serde(deserialize_with = "words::limit_key")]
    pub(crate) limit: Vec<(Limit, usize)>,
    #[serde(deserialize_with = "words::release_key")]
    pub(crate) release: Option<Release>,
    pub(crate) record: Option<String>,
    pub(crate) multi: bool,
    #[serde(deserialize_with = "words::framing_key")]
    pub(crate) framing: Option<Framing>,
    pub(crate) quarantine: Option<PathBuf>,
    #[serde(deserialize_with = "words::encoding_key")]
    pub(crate) encoding: Option<String>,
    pub(crate) rewrite_doctype: bool,
}

impl Policy {
    /// As [`Policy::load`], for a question that is about one schema.
    pub(crate) fn load_one(&self) -> Result<(Schema, Options), Error> {
        if self.schema.len() > 1 { Err(usage("this command takes one --schema")) } else { self.load() }
    }

    /// Reads the schemas, of which it returns the first. A plan file's settings apply where the policy is silent.
    pub(crate) fn load(&self) -> Result<(Schema, Options), Error> {
        self.verify()?;
        let mut options = self.apply(Options { offers_quarantine: true, ..Options::default() })?;
        match &self.schema[..] {
            [] if self.doctype => Ok((Schema::doctype(&self.catalog)?, options)),
            [] => Ok((Schema::any_with(&self.catalog)?, options)),
            [path] => {
                let given = Settings { root: self.root.clone(), costs: self.costs, renames: options.map.renames() };
                self.settle(Conversion::open(path, self.from.as_deref(), &self.catalog, given)?, options)
            }
            several => {
                let alternatives = several.iter().map(|path| self.alternative(path, &options));
                options.alternatives = alternatives.collect::<Result<_, _>>()?;
                Ok((options.alternatives[0].schema.clone(), options))
            }
        }
    }

    /// `base` with what the policy says, apart from its schemas.
    fn apply(&self, base: Options) -> Result<Options, Error> {
        let mut options = Options {
            root: self.root.clone().or(base.root),
            max_edits: self.max_edits.or(base.max_edits),
            max_loss: self.max_loss.or(base.max_loss),
            allow: self.allow | base.allow,
            discard: self.discard || base.discard,
            strict: self.strict || base.strict,
            deny: [base.deny, self.deny.clone()].concat(),
            keep: [base.keep, self.keep.clone()].concat(),
            missing: self.missing.unwrap_or(base.missing),
            conventions: Conventions {
                dates: self.dates.or(base.conventions.dates),
                decimal: self.decimal.or(base.conventions.decimal),
            },
            defaults: [base.defaults, self.default.clone()].concat(),
            costs: self.costs.unwrap_or(base.costs),
            window: self.window.unwrap_or(base.window),
            release: self.release.unwrap_or(base.release),
            record: self.record.clone().or(base.record),
            multi: self.framing.or(base.multi).or(self.multi.then_some(Framing::Concatenated)),
            quarantine: self.quarantine.is_some() || base.quarantine,
            rewrite_doctype: self.rewrite_doctype || base.rewrite_doctype,
            encoding: self.encoding.clone().or(base.encoding),
            allow_dirs: [base.allow_dirs, self.allow_dir.clone()].concat(),
            ..base
        };
        if let Some(path) = &self.map {
            Arc::make_mut(&mut options.map.rules).extend(Map::load(path)?.rules.iter().cloned());
        }
        self.rename.iter().for_each(|(old, new)| options.map.allow_rename(old, new));
        self.limit.iter().for_each(|&(limit, most)| *options.limits.get_mut(limit) = most);
        self.unwrap.iter().for_each(|name| options.map.allow_unwrap(name));
        self.wrap.iter().for_each(|name| options.map.allow_wrap(name));
        Ok(options)
    }

    /// The schema of a conversion, and the options with its settings and its plan.
    fn settle(&self, conversion: Conversion, mut options: Options) -> Result<(Schema, Options), Error> {
        let conversion = if self.embedded { conversion.embedded()? } else { conversion };
        let settled = conversion.options();
        (options.root, options.costs) = (settled.root, settled.costs);
        settled.map.renames().iter().for_each(|(old, new)| options.map.allow_rename(old, new));
        options.plan = conversion.plan()?;
        Ok((conversion.target, options))
    }

    fn alternative(&self, path: &Path, options: &Options) -> Result<Alternative, Error> {
        let given = Settings { costs: Some(options.costs), ..Settings::default() };
        let (schema, Options { root, plan, map, .. }) =
            self.settle(Conversion::open(path, None, &self.catalog, given)?, options.clone())?;
        Ok(Alternative { schema, root, plan, map })
    }

    fn verify_folders(&self) -> Result<(), Error> {
        let lacking = self.allow_dir.iter().find(|folder| !folder.is_dir());
        lacking
            .map_or(Ok(()), |folder| Err(usage(format!("--allow-dir {}: there is no such folder", folder.display()))))
    }

    fn verify(&self) -> Result<(), Error> {
        self.verify_folders()?;
        match self.schema.len() {
            1.. if self.doctype => Err(usage("--doctype cannot be used with --schema")),
            0 if self.from.is_some() => Err(usage("--from needs --schema")),
            0 if self.rewrite_doctype => Err(usage("--rewrite-doctype needs --schema")),
            0 if self.embedded => Err(usage("--embedded needs --schema")),
            2.. if self.from.is_some() || self.root.is_some() => Err(usage(
                "--from and --root are about one schema; with several, `xmlrepair compile` each with its own and give the plans",
            )),
            _ => Ok(()),
        }
    }

    /// These settings, and those of `base` where these are silent. Lists add up, but for the schemas.
    pub(crate) fn over(self, base: Self) -> Self {
        Self {
            doctype: self.doctype || (base.doctype && self.schema.is_empty()),
            schema: if self.schema.is_empty() && !self.doctype { base.schema } else { self.schema },
            embedded: self.embedded || base.embedded,
            from: self.from.or(base.from.filter(|_| !self.doctype)),
            // The first catalog that knows an identifier decides, but the last pair that has a name.
            catalog: [self.catalog, base.catalog].concat(),
            allow_dir: [self.allow_dir, base.allow_dir].concat(),
            rename: [base.rename, self.rename].concat(),
            unwrap: [base.unwrap, self.unwrap].concat(),
            wrap: [base.wrap, self.wrap].concat(),
            limit: [base.limit, self.limit].concat(),
            default: [base.default, self.default].concat(),
            root: self.root.or(base.root),
            costs: self.costs.or(base.costs),
            map: self.map.or(base.map),
            missing: self.missing.or(base.missing),
            dates: self.dates.or(base.dates),
            decimal: self.decimal.or(base.decimal),
            max_edits: self.max_edits.or(base.max_edits),
            max_loss: self.max_loss.or(base.max_loss),
            allow: self.allow | base.allow,
            discard: self.discard || base.discard,
            strict: self.strict || base.strict,
            deny: [base.deny, self.deny].concat(),
            keep: [base.keep, self.keep].concat(),
            window: self.window.or(base.window),
            release: self.release.or(base.release),
            record: self.record.or(base.record),
            multi: self.multi || base.multi,
            framing: self.framing.or(base.framing),
            quarantine: self.quarantine.or(base.quarantine),
            encoding: self.encoding.or(base.encoding),
            rewrite_doctype: self.rewrite_doctype || (base.rewrite_doctype && !self.doctype),
        }
    }

    /// The schemas, catalogs and map, which no output may replace.
    pub(crate) fn files(&self) -> impl Iterator<Item = &PathBuf> {
        self.schema.iter().chain(&self.from).chain(&self.catalog).chain(&self.map)
    }

    /// What a document without faults is.
    pub(crate) fn verdict(&self) -> &'static str {
        if !self.schema.is_empty() || self.doctype { "valid" } else { "well-formed" }
    }

    fn anchor(&mut self, folder: &Path) {
        let single = self.schema.iter_mut().chain(&mut self.from).chain(&mut self.quarantine).chain(&mut self.map);
        single.chain(&mut self.catalog).chain(&mut self.allow_dir).for_each(|path| *path = folder.join(&path));
    }
}

impl Options {
    /// These options with more settings, given as a JSON object that has the keys and values of a policy in the
    /// configuration file. Lists add up. The keys that name schemas or the quarantine file are refused.
    ///
    /// ```
    /// let options = xmlrepair::Options::default().with_settings(r#"{"strict": true, "window": "1M"}"#)?;
    /// assert!(options.strict && options.window == 1 << 20);
    /// assert!(options.with_settings(r#"{"max-loss": 200}"#).is_err());
    /// # Ok::<(), xmlrepair::Error>(())
    /// ```
    pub fn with_settings(self, json: &str) -> Result<Self, Error> {
        const NOT_OPTIONS: [&str; 6] = ["schema", "from", "doctype", "catalog", "embedded", "quarantine"];
        let settings: serde_json::Map<String, serde_json::Value> =
            serde_json::from_str(json).map_err(|error| usage(format!("the settings are no JSON object: {error}")))?;
        // One at a time, so that an error can name its key.
        settings.into_iter().try_fold(self, |options, (key, value)| {
            if NOT_OPTIONS.contains(&key.as_str()) {
                return Err(usage(format!("`{key}` cannot be given as a setting here")));
            }
            let policy = Policy::deserialize(serde_json::json!({ &key: value })).map_err(|error| {
                // Serde's list of the known keys has those that are refused here.
                let is_unknown = error.to_string().starts_with(&format!("unknown field `{key}`"));
                usage(if is_unknown { format!("`{key}` is not an option") } else { format!("`{key}`: {error}") })
            })?;
            policy.verify_folders()?;
            policy.apply(options)
        })
    }
}

/// The configuration file. The tables of the servers are left for them to read.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Config {
    pub(crate) version: Option<u32>,
    pub(crate) policy: BTreeMap<String, Policy>,
    pub(crate) serve: toml::Table,
    pub(crate) route: Vec<toml::Table>,
    pub(crate) worker: toml::Table,
}

impl Config {
    /// Paths in the policies are taken as relative to the file.
    pub(crate) fn read(path: &Path) -> Result<Self, Error> {
        /// Read first, since the keys of a newer format would otherwise be blamed.
        #[derive(Deserialize)]
        struct Header {
            version: Option<u32>,
        }
        let text =
            std::fs::read_to_string(path).map_err(|error| usage(format!("cannot read {}: {error}", path.display())))?;
        let broken = |error: toml::de::Error| -> Error {
            let line = |offset: usize| -> usize { 1 + text.bytes().take(offset).filter(|&byte| byte == b'\n').count() };
            let place = error.span().map_or(String::new(), |span| format!(", line {}", line(span.start)));
            usage(format!("{}{place}: {}", path.display(), error.message()))
        };
        let header: Header = toml::from_str(&text).map_err(broken)?;
        if let Some(version) = header.version.filter(|&version| version != VERSION) {
            return Err(usage(format!("{} has version {version}, and this release reads {VERSION}", path.display())));
        }
        let mut config: Self = toml::from_str(&text).map_err(broken)?;
        config.policy.values_mut().for_each(|policy| policy.anchor(path.parent().unwrap_or(Path::new(""))));
        Ok(config)
    }

    /// The policy of this name. Without one, the policy named `default`, or the only one.
    pub(crate) fn choose(&self, name: Option<&str>) -> Result<&Policy, Error> {
        let only = self.policy.values().next().filter(|_| name.is_none() && self.policy.len() == 1);
        only.or(self.policy.get(name.unwrap_or("default"))).ok_or_else(|| {
            let known = self.policy.keys().map(String::as_str).collect::<Vec<&str>>().join(", ");
            usage(match name {
                _ if known.is_empty() => "the configuration has no [policy.NAME] table".to_owned(),
                Some(name) => format!("the configuration has no policy `{name}`, only {known}"),
                None => format!("no policy is named `default`; choose with --policy among {known}"),
            })
        })
    }
}
