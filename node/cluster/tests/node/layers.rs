//! The crate's modules import each other in one direction only: that of the table in `lib.rs`.

use std::path::Path;

use crate::harness::files_in;

/// The first segment of each path that follows `crate::`, also inside braces.
fn imports(source: &str) -> Vec<&str> {
    fn first_segment(path: &str) -> &str {
        path.trim_start().split(|c: char| !c.is_alphanumeric() && c != '_').next().unwrap_or_default()
    }
    let mut found = Vec::new();
    for path in source.split("crate::").skip(1) {
        match path.strip_prefix('{') {
            Some(list) => found.extend(list[..list.find('}').unwrap()].split(',').map(first_segment)),
            None => found.push(first_segment(path)),
        }
    }
    found.retain(|name| !name.is_empty());
    found
}

#[test]
fn each_layer_uses_only_those_before_it() {
    assert_eq!(imports("use crate::{a, b::C};\nlet x = crate::d::e();"), ["a", "b", "d"]);
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let overview = std::fs::read_to_string(root.join("lib.rs")).unwrap();
    let layers: Vec<&str> =
        overview.lines().filter_map(|line| line.strip_prefix("//! | `")?.split('`').next()).collect();
    let rank = |name: &str| layers.iter().position(|layer| *layer == name);
    for file in files_in(&root).into_iter().filter(|file| *file != root.join("lib.rs")) {
        let path = file.strip_prefix(&root).unwrap();
        let layer = path.iter().next().unwrap().to_str().unwrap().trim_end_matches(".rs");
        let own = rank(layer).unwrap_or_else(|| panic!("the table in lib.rs lacks {layer}"));
        let source = std::fs::read_to_string(&file).unwrap();
        for import in imports(&source) {
            // A name that the root exports could come from any layer.
            assert!(rank(import).is_some_and(|other| other <= own), "{} uses crate::{import}", path.display());
        }
    }
}
