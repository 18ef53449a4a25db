//! The source keeps to the layers that docs/architecture.md describes.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use regex::Regex;

/// Top first. A module imports only from its own row and those below.
const LAYERS: [&[&str]; 7] = [
    &["cli", "fuzzing"],
    &["server", "admin"],
    &["proxy"],
    &["cache", "sim", "config"],
    &["engine", "upstream"],
    &["policy", "semantics", "rules", "access", "store", "trace", "telemetry", "tls"],
    &["net", "sys", "allocator", "logformat", "text", "units"],
];
/// In these, at most three files may import each other in a circle.
const WITHOUT_CIRCLES: [&str; 6] = ["server", "proxy", "cache", "upstream", "tls", "net"];

type Module = Vec<String>;

/// Each file's code, less its comments and tests.
fn sources(folder: &Path, module: &Module, found: &mut BTreeMap<Module, String>) {
    for path in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        let name = path.file_stem().unwrap().to_str().unwrap();
        let inner = module.iter().cloned().chain((name != "mod").then(|| name.to_owned())).collect();
        if name == "tests" {
            continue;
        } else if path.is_dir() {
            sources(&path, &inner, found);
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let text = std::fs::read_to_string(&path).unwrap();
            let lines = text.lines().take_while(|line| *line != "mod tests {");
            found.insert(
                inner,
                lines.filter(|line| !line.trim().starts_with("//")).collect::<Vec<_>>().join("\n"),
            );
        }
    }
}

/// The absolute paths in `text` that `pattern` finds, as a prefix and perhaps a list in braces.
fn paths(module: &Module, text: &str, pattern: &Regex) -> Vec<Module> {
    let mut all = Vec::new();
    for found in pattern.captures_iter(text) {
        for member in found.get(2).map_or("", |list| list.as_str()).split(',') {
            let mut path = module.clone();
            for part in
                found[1].split("::").chain(member.split_whitespace().take(1).flat_map(|it| it.split("::")))
            {
                match part {
                    "crate" => path.clear(),
                    "super" => drop(path.pop()),
                    "self" | "" => {}
                    name => path.push(name.to_owned()),
                }
            }
            all.push(path);
        }
    }
    all
}

/// For each file, the files that define what it imports. A re-export is followed to its source.
fn imports() -> BTreeMap<Module, BTreeSet<Module>> {
    let mut files = BTreeMap::new();
    sources(&Path::new(env!("CARGO_MANIFEST_DIR")).join("src"), &Vec::new(), &mut files);
    let import = Regex::new(r"\b((?:crate|super|self)::[\w:]*)(?:\{([^}]*)\})?").unwrap();
    let export = Regex::new(r"pub(?:\(\w+\))? use ([\w:]+)(?:\{([^}]*)\})?[^;]*;").unwrap();
    let define = |mut path: Module| loop {
        let depth = (1..=path.len()).rev().find(|&depth| files.contains_key(&path[..depth]))?;
        let file = path[..depth].to_vec();
        match paths(&file, &files[&file], &export).into_iter().find(|it| it.last() == path.get(depth)) {
            Some(source) if source != path => path = source,
            _ => return Some(file),
        }
    };
    let of =
        |module, text| paths(module, &export.replace_all(text, ""), &import).into_iter().filter_map(define);
    files.iter().map(|(module, text)| (module.clone(), of(module, text).collect())).collect()
}

#[test]
fn imports_go_down_the_layers_and_form_no_large_circle() {
    let imports = imports();
    let layer = |module: &Module| LAYERS.iter().position(|row| row.contains(&module[0].as_str()));
    let reach = |start: &Module| {
        let (mut seen, mut next) = (BTreeSet::new(), vec![start.clone()]);
        while let Some(module) = next.pop() {
            next.extend(imports[&module].iter().filter(|&other| seen.insert(other.clone())).cloned());
        }
        seen
    };
    let reached: BTreeMap<_, _> = imports.keys().map(|module| (module, reach(module))).collect();
    for (module, imported) in imports.iter().filter(|(module, _)| module[0] != "lib" && module[0] != "main") {
        assert!(layer(module).is_some(), "{module:?} is in no layer");
        for other in imported {
            assert!(layer(other) >= layer(module), "{module:?} imports {other:?}, which is above it");
        }
        let circle = Vec::from_iter(reached[module].iter().filter(|other| reached[other].contains(module)));
        assert!(circle.iter().all(|other| other[0] == module[0]), "a circle crosses modules: {circle:?}");
        assert!(circle.len() <= 3 || !WITHOUT_CIRCLES.contains(&&*module[0]), "a circle: {circle:?}");
    }
    assert!(reached[&vec!["proxy".to_owned(), "handle".to_owned()]].len() > 50, "imports were not found");
}
