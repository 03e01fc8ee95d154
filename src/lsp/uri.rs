//! Conversions between the protocol's URIs and the names of source files.

use gen_lsp_types::Uri;
#[cfg(feature = "cli")]
use url::Url;

/// The path in a `file:` URI. Any other URI serves as the file's name as it is.
#[cfg(feature = "cli")]
pub(super) fn path_of(uri: &str) -> String {
    match Url::parse(uri) {
        Ok(url)
            if url.scheme() == "file"
                && let Ok(path) = url.to_file_path() =>
        {
            path.display().to_string()
        }
        _ => uri.to_owned(),
    }
}

/// The URI of a module. The path is relative if the importer has no file yet.
#[cfg(feature = "cli")]
pub(super) fn uri_of(path: &str) -> Option<Uri> {
    let url = Url::from_file_path(std::path::absolute(path).ok()?).ok()?;
    Some(Uri(url.into()))
}

// Without the command there are no files.

#[cfg(not(feature = "cli"))]
pub(super) fn path_of(uri: &str) -> String {
    uri.to_owned()
}

#[cfg(not(feature = "cli"))]
pub(super) fn uri_of(_: &str) -> Option<Uri> {
    None
}
