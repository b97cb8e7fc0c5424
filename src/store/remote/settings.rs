//! Keys, region and endpoint, from the AWS variables and profile files.

use std::collections::HashMap;
use std::path::PathBuf;

use crate::error::{Error, Result};

type Variables<'a> = &'a dyn Fn(&str) -> Option<String>;

pub struct Settings {
    /// `None` leaves it to the client to take on the machine's role.
    pub keys: Option<Keys>,
    pub region: Option<String>,
    pub endpoint: Option<String>,
    /// Whether each uploaded part carries a checksum, for the store to verify and keep.
    pub has_checksums: bool,
}

pub struct Keys {
    pub id: String,
    pub secret: String,
    pub token: Option<String>,
}

impl Settings {
    pub fn find() -> Result<Self> {
        Self::of(&|name| std::env::var(name).ok().filter(|value| !value.is_empty()))
    }

    fn of(variable: Variables) -> Result<Self> {
        let file = |named_by, usual| file(variable, named_by, usual);
        let name = variable("AWS_PROFILE").unwrap_or_else(|| "default".to_owned());
        let heading = if name == "default" { name.clone() } else { format!("profile {name}") };
        let mut profile = section(&file("AWS_CONFIG_FILE", "config"), &heading);
        profile.extend(section(&file("AWS_SHARED_CREDENTIALS_FILE", "credentials"), &name));
        let of_profile = |key: &str| profile.get(key).cloned();

        let keys = Keys::of(|key| variable(&key.to_uppercase())).or_else(|| Keys::of(of_profile));
        if keys.is_none() && !has_role(variable) {
            return Err(Error::InvalidOption(format!(
                "found no AWS keys in the environment or in the profile '{name}'; set \
                 AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_EC2_METADATA_DISABLED=false \
                 to use an EC2 instance's role"
            )));
        }
        let setting = |names: [&str; 2], key| {
            names.into_iter().find_map(variable).or_else(|| of_profile(key))
        };
        let region = setting(["AWS_REGION", "AWS_DEFAULT_REGION"], "region");
        let endpoint = setting(["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL"], "endpoint_url");
        let checksums = "request_checksum_calculation";
        let checksums =
            variable("AWS_REQUEST_CHECKSUM_CALCULATION").or_else(|| of_profile(checksums));
        let has_checksums = !checksums.is_some_and(|it| it.eq_ignore_ascii_case("when_required"));
        let settings = Self { keys, region, endpoint, has_checksums };
        settings.check().map(|()| settings)
    }

    /// The client panics on what cannot go into a URL or a header.
    fn check(&self) -> Result<()> {
        let is_url = |text: &String| {
            let is_web = |url: reqwest::Url| matches!(url.scheme(), "http" | "https");
            text.contains("://") && text.parse().is_ok_and(is_web)
        };
        let is_plain = |text: &str| text.bytes().all(|byte| byte.is_ascii_graphic());
        let is_name =
            |text: &String| text.bytes().all(|it| it.is_ascii_alphanumeric() || it == b'-');
        let reason = if !self.endpoint.iter().all(|it| is_url(it) && is_plain(it)) {
            "the S3 endpoint is no URL; set AWS_ENDPOINT_URL to one such as https://HOST:PORT"
        } else if !self.region.iter().all(is_name) {
            "the AWS region is no valid name; set AWS_REGION to one such as eu-west-1"
        } else if !self.secrets().iter().all(|secret| is_plain(secret)) {
            "an AWS key has a space, line break or other odd character; remove it"
        } else {
            return Ok(());
        };
        Err(Error::InvalidOption(reason.to_owned()))
    }

    /// What no message may show.
    pub fn secrets(&self) -> Vec<String> {
        let keys = self.keys.iter();
        keys.flat_map(|it| [&it.id, &it.secret].into_iter().chain(&it.token)).cloned().collect()
    }
}

impl Keys {
    fn of(source: impl Fn(&str) -> Option<String>) -> Option<Self> {
        let (id, secret) = source("aws_access_key_id").zip(source("aws_secret_access_key"))?;
        Some(Self { id, secret, token: source("aws_session_token") })
    }
}

/// Whether the environment names a role. The instance metadata service is asked only on request,
/// since anywhere but on EC2 that ends in a long wait and an obscure error.
fn has_role(variable: Variables) -> bool {
    let are_set = |names: &[&str]| names.iter().all(|name| variable(name).is_some());
    are_set(&["AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_ROLE_ARN"])
        || are_set(&["AWS_CONTAINER_CREDENTIALS_RELATIVE_URI"])
        || are_set(&[
            "AWS_CONTAINER_CREDENTIALS_FULL_URI",
            "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE",
        ])
        || variable("AWS_EC2_METADATA_DISABLED").is_some_and(|it| it.eq_ignore_ascii_case("false"))
}

/// The text of a profile file, which need not exist.
fn file(variable: Variables, named_by: &str, usual: &str) -> String {
    let usual = || Some(PathBuf::from(variable("HOME")?).join(".aws").join(usual));
    let path = variable(named_by).map(PathBuf::from).or_else(usual);
    path.and_then(|path| std::fs::read_to_string(path).ok()).unwrap_or_default()
}

/// The settings under `[heading]`.
fn section(text: &str, heading: &str) -> HashMap<String, String> {
    let is_heading = |line: &str| {
        let name = line.strip_prefix('[').and_then(|rest| rest.split_once(']'));
        name.is_some_and(|(name, _)| name.trim() == heading)
    };
    let lines = text.lines().map(str::trim).skip_while(|line| !is_heading(line)).skip(1);
    let pairs = lines.take_while(|line| !line.starts_with('[')).filter_map(|it| it.split_once('='));
    let pairs = pairs.map(|(key, value)| (key.trim().to_lowercase(), value.trim().to_owned()));
    pairs.filter(|(_, value)| !value.is_empty()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn settings(variables: &[(&str, &str)]) -> Result<Settings> {
        Settings::of(&|name| variables.iter().find(|it| it.0 == name).map(|it| it.1.to_owned()))
    }

    #[test]
    fn variables_go_before_the_profile() {
        let folder = tempfile::tempdir().unwrap();
        let write = |name, text| std::fs::write(folder.path().join(".aws").join(name), text);
        std::fs::create_dir(folder.path().join(".aws")).unwrap();
        write("config", "[default]\nregion=a\n[profile etl]\n# note\nregion = b\n").unwrap();
        write("credentials", "[etl]\naws_access_key_id = i\naws_secret_access_key = s=\n").unwrap();
        let base = [("HOME", folder.path().to_str().unwrap()), ("AWS_PROFILE", "etl")];
        let found = settings(&base).unwrap();
        assert_eq!(found.secrets(), ["i", "s="]);
        assert_eq!(found.region.as_deref(), Some("b"));
        let own = [("AWS_ACCESS_KEY_ID", "j"), ("AWS_SECRET_ACCESS_KEY", "t"), ("AWS_REGION", "c")];
        let found = settings(&[&base[..], &own].concat()).unwrap();
        assert_eq!(found.secrets(), ["j", "t"]);
        assert_eq!(found.region.as_deref(), Some("c"));
    }

    #[test]
    fn no_keys_or_odd_settings_are_refused_before_there_is_a_client() {
        let refusal = |variables: &[_]| settings(variables).err().unwrap().to_string();
        let (id, secret) = (("AWS_ACCESS_KEY_ID", "i"), ("AWS_SECRET_ACCESS_KEY", "s"));
        assert!(refusal(&[id]).contains("found no AWS keys"));
        assert!(refusal(&[id, secret, ("AWS_ENDPOINT_URL", "localhost:9")]).contains("no URL"));
        assert!(refusal(&[id, secret, ("AWS_REGION", "a b")]).contains("region"));
        assert!(refusal(&[id, secret, ("AWS_SESSION_TOKEN", "t\n")]).contains("line break"));
    }
}
