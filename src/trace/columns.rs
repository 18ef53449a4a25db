//! What the columns of a table, or the keys of JSON lines, stand for.

use std::fmt;
use std::str::FromStr;

use super::summary::excerpt;
use crate::policy::parse_choice;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Url,
    Host,
    Query,
    Date,
    Time,
    Method,
    Status,
    Size,
    Latency,
    Cost,
    Ttl,
    Result,
    NotStored,
    Aborted,
}

/// Each role's name in `--columns`, and its usual names in a header, the most trusted first.
const ROLES: [(Role, &str, &str); 14] = [
    (
        Role::Url,
        "url",
        "url requesturl fullurl urlfull urloriginal csuri requesturi clientrequesturi uri csuristem uristem \
         urlpath uripath requestpath clientrequestpath path requestline request resource endpoint objid \
         objectid object key lbn lba page file filename item id",
    ),
    (
        Role::Host,
        "host",
        "vhost virtualhost httphost hostheader xhostheader cshost requesthost clientrequesthost urlhost \
         urldomain authority domain site servername host hostname",
    ),
    (Role::Query, "query", "csuriquery uriquery urlquery querystring query args"),
    (Role::Date, "date", "date day"),
    (
        Role::Time,
        "time",
        "time timestamp datetime ts unixtime epoch timelocal timeiso8601 timeutc clocktime starttime startutc \
         edgestarttimestamp eventtime timereceived timems timestampms msec",
    ),
    (Role::Method, "method", "method httpmethod requestmethod csmethod clientrequestmethod verb"),
    (
        Role::Status,
        "status",
        "statuscode httpstatus httpstatuscode scstatus responsecode responsestatus edgeresponsestatus \
         downstreamstatus httpcode replycode status response code",
    ),
    (
        Role::Size,
        "size",
        "bodybytes bodybytessent responsebodylen objsize objectsize size sizebytes bytes bytessent sentbytes \
         scbytes responsesize responsebytes replysize contentsize downstreamcontentsize edgeresponsebytes \
         bytesout bytesread filesize valuesize contentlength length",
    ),
    (
        Role::Latency,
        "latency",
        "latencyms latency elapsedms elapsed durationms responsetimems timetakenms latencys latencyseconds \
         durations durationseconds requesttime responsetime timetaken duration",
    ),
    (Role::Cost, "cost", "cost"),
    (Role::Ttl, "ttl", "ttl ttlsecs"),
    (
        Role::Result,
        "result",
        "cachestatus upstreamcachestatus cachecachestatus cacheresult xcache xedgeresulttype saction result \
         resultcode cache",
    ),
    (Role::NotStored, "not_stored", "notstored"),
    (Role::Aborted, "aborted", "aborted"),
];
const LATENCIES_IN_SECONDS: &str = "latencys latencyseconds durations durationseconds requesttime";
const CLIENTS: &str = "client clientip clientaddress cip ip ipaddress remoteaddr remoteip remotehost srcip";

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(ROLES[*self as usize].1)
    }
}

#[derive(Clone, Debug, PartialEq)]
enum Column {
    Place(usize),
    Named(String),
    Absent,
}

/// What the user says of the columns: `-,time,url`, or `url=link,size=4,host=-`.
#[derive(Clone, Debug, Default)]
pub struct Columns {
    chosen: Vec<(Role, Column)>,
    /// The columns were listed in order, so there is no header.
    pub(super) in_order: bool,
}

impl FromStr for Columns {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut columns = Self { chosen: Vec::new(), in_order: !text.contains('=') };
        for (place, item) in text.split(',').map(str::trim).enumerate() {
            let (name, column) = match item.split_once('=').map(|(name, column)| (name, column.trim())) {
                None if !columns.in_order => return Err(format!("write {item}=NAME or {item}=NUMBER")),
                None if ["", "-", "_"].contains(&item) => continue,
                None => (item, Column::Place(place)),
                Some((name, "" | "-")) => (name, Column::Absent),
                Some((name, column)) => match column.parse::<usize>() {
                    Ok(number) => (name, Column::Place(number.checked_sub(1).ok_or("columns count from 1")?)),
                    Err(_) => (name, Column::Named(column.into())),
                },
            };
            let by_usual_name =
                ROLES.iter().find(|(.., usual)| is_among(name, usual)).map(|&(role, ..)| role);
            let role = parse_choice(name, "a column", ROLES.map(|(role, ..)| role))
                .or_else(|error| by_usual_name.ok_or(format!("{error}, or - for one to pass over")))?;
            if columns.choice(role).is_some() {
                return Err(format!("{role} is named twice"));
            }
            columns.chosen.push((role, column));
        }
        if columns.in_order && columns.choice(Role::Url).is_none() {
            return Err("one of the columns must be url".into());
        }
        Ok(columns)
    }
}

impl Columns {
    fn choice(&self, role: Role) -> Option<&Column> {
        self.chosen.iter().find(|(chosen, _)| *chosen == role).map(|(_, column)| column)
    }

    pub(super) fn rules_out(&self, role: Role) -> bool {
        self.choice(role) == Some(&Column::Absent)
    }

    /// Whether they say anything that needs a table.
    pub(super) fn name_any(&self) -> bool {
        self.chosen.iter().any(|(_, column)| *column != Column::Absent)
    }

    /// The first name that was asked for and is not among `names`.
    pub(super) fn missing_from(&self, names: &[String]) -> Option<&str> {
        self.chosen.iter().find_map(|(_, column)| match column {
            Column::Named(name) if place_of(&plain(name), &spellings(names)).is_none() => Some(name.as_str()),
            _ => None,
        })
    }
}

/// The place of each role in one file.
#[derive(Clone, Debug, Default)]
pub struct Layout {
    places: [Option<usize>; ROLES.len()],
    pub names: Vec<String>,
    /// Milliseconds in the latency's unit.
    pub latency_unit: f64,
    /// A column `host` that was left out.
    pub client_host: Option<usize>,
}

impl Layout {
    /// `None` if no column names the object. Nested keys are joined with dots in `names`.
    pub fn of(names: Vec<String>, columns: &Columns) -> Option<Self> {
        let (mut layout, spellings) = (Self::default(), spellings(&names));
        for (role, column) in &columns.chosen {
            layout.places[*role as usize] = match column {
                Column::Place(place) => Some(*place),
                Column::Named(name) => place_of(&plain(name), &spellings),
                Column::Absent => None,
            };
        }
        for (role, _, usual) in ROLES.into_iter().filter(|(role, ..)| columns.choice(*role).is_none()) {
            let mut places = usual.split(' ').filter_map(|name| place_of(name, &spellings));
            layout.places[role as usize] = places.find(|&place| !layout.places.contains(&Some(place)));
        }
        layout.names = names;
        layout.latency_unit = if layout.is_called(Role::Latency, LATENCIES_IN_SECONDS) { 1e3 } else { 1.0 };
        layout.place(Role::Url).map(|_| layout)
    }

    pub fn place(&self, role: Role) -> Option<usize> {
        self.places[role as usize]
    }

    pub fn width(&self) -> usize {
        self.places.iter().flatten().max().map_or(0, |last| last + 1)
    }

    /// How well the names pass for a header. A word such as `id` or `page` is no proof by itself.
    pub fn evidence(&self, columns: &Columns) -> usize {
        let by_name = |role: &Role| {
            self.place(*role).is_some() && !matches!(columns.choice(*role), Some(Column::Place(_)))
        };
        let is_sure = self.is_called(Role::Url, "url uri")
            || matches!(columns.choice(Role::Url), Some(Column::Named(_)));
        ROLES.map(|(role, ..)| role).into_iter().filter(by_name).count() + usize::from(is_sure)
    }

    /// The common log format calls the client `host` and puts it first, and so do the tables made from it.
    /// Leaves the column out if it has that shape, or if `holds_addresses`.
    pub fn tell_host_from_client(&mut self, columns: &Columns, holds_addresses: bool) {
        let like_common_log = self.place(Role::Host) == Some(0)
            && self.place(Role::Status).is_some()
            && self.is_called(Role::Url, "url request requestline endpoint resource");
        if columns.choice(Role::Host).is_none()
            && self.is_called(Role::Host, "host hostname")
            && !self.names.iter().any(|name| is_among(name, CLIENTS))
            && (like_common_log || holds_addresses)
        {
            self.client_host = self.places[Role::Host as usize].take();
        }
    }

    pub fn notes(&self) -> Vec<String> {
        let quoted = |name: &String| excerpt(name.as_bytes());
        let used = ROLES.iter().filter_map(|&(role, own, _)| {
            let name = self.names.get(self.place(role)?)?;
            Some(if plain(name) == plain(own) { own.into() } else { format!("{} as {own}", quoted(name)) })
        });
        let is_unused =
            |(place, name): &(usize, &String)| !self.places.contains(&Some(*place)) && !name.is_empty();
        let unused = self.names.iter().enumerate().filter(is_unused).map(|(_, name)| quoted(name));
        let mut notes = Vec::new();
        for (what, names) in [("used", used.collect::<Vec<_>>()), ("not used", unused.collect())] {
            notes.extend((!names.is_empty()).then(|| format!("columns {what}: {}", names.join(", "))));
        }
        if let Some(place) = self.client_host {
            let flag = format!("--columns host={}", place + 1);
            notes.push(format!("the host column seems to name clients; if it names sites, pass {flag}"));
        } else if self.is_called(Role::Host, "host hostname") {
            notes.push(
                "the host column is taken to name sites; if it names clients, pass --columns host=-".into(),
            );
        }
        notes
    }

    fn is_called(&self, role: Role, names: &str) -> bool {
        self.place(role).and_then(|place| self.names.get(place)).is_some_and(|name| is_among(name, names))
    }
}

/// Letters and digits alone, so that `Latency (ms)` is `latencyms`. A path stays apart from a name.
fn plain(name: &str) -> String {
    name.chars().filter(|c| c.is_ascii_alphanumeric() || *c == '/').map(|c| c.to_ascii_lowercase()).collect()
}

/// The whole name, and the innermost key if it is nested.
fn spell(name: &str) -> [String; 2] {
    [plain(name), plain(name.rsplit_once('.').map_or(name, |(_, leaf)| leaf))]
}

fn spellings(names: &[String]) -> Vec<[String; 2]> {
    names.iter().map(|name| spell(name)).collect()
}

fn is_among(name: &str, list: &str) -> bool {
    spell(name).iter().any(|spelling| list.split(' ').any(|listed| listed == spelling))
}

fn place_of(wanted: &str, spellings: &[[String; 2]]) -> Option<usize> {
    (0..2).find_map(|way| spellings.iter().position(|spelling| spelling[way] == wanted))
}
