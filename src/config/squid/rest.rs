//! The directives that nothing else has taken.

use super::conf::Conf;

/// These run Squid's own processes, tune its insides, or belong to a feature that another line switches
/// on. One that ends in `_` stands for all that start so.
const UNNEEDED: &str = "\
    workers cpu_affinity_map shared_ hopeless_kid_revival_delay pid_filename coredump_dir chroot umask \
    cache_effective_ shutdown_lifetime max_filedesc max_filedescriptors max_open_disk_fds sleep_after_fork \
    diskd_program unlinkd_program pinger_ mail_ high_ memory_pools memory_pools_limit memory_cache_ zero_buffers \
    cache_log cache_log_message debug_options logfile_ buffered_logs cache_store_log cache_swap_ netdb_ log_fqdn \
    log_ip_on_direct log_icp_queries log_icap mime_table stats_collection cachemgr_passwd client_db eui_lookup \
    store_avg_object_size store_objects_per_bucket store_dir_select_algorithm paranoid_hit_validation \
    quick_abort_ read_ahead_gap range_offset_limit collapsed_forwarding collapsed_forwarding_ max_stale \
    minimum_expiry_time cache_miss_revalidate vary_ignore_expire broken_vary_encoding cache_vary ie_refresh \
    hierarchy_stoplist positive_dns_ttl negative_dns_ttl ipcache_ fqdncache_size dns_v4_ dns_timeout \
    dns_retransmit_interval dns_packet_max dns_children dns_testnames dns_defnames dns_multicast_local \
    ignore_unknown_nameservers check_hostnames allow_underscore balance_on_multiple_ip happy_eyeballs_ \
    forward_timeout forward_max_tries connect_retries retry_on_error maximum_single_addr_tries peer_connect_timeout \
    dead_peer_timeout write_timeout request_start_timeout client_lifetime pconn_ server_idle_pconn_timeout \
    half_closed_clients client_persistent_connections server_persistent_connections server_pconn_for_nonretriable \
    persistent_connection_after_error detect_broken_pconn pipeline_prefetch tcp_recv_bufsize accept_filter incoming_ min_ \
    relaxed_header_parser uri_whitespace extension_methods upgrade_http0.9 request_entities ignore_expect_100 \
    broken_posts server_http11 request_header_max_size reply_header_max_size client_request_buffer_max_size \
    httpd_suppress_version_string hostname_aliases icon_directory global_internal_static short_icon_urls \
    error_log_languages email_err_data err_page_stylesheet configuration_includes_quoted_values \
    authenticate_ acl_uses_indirect_client log_uses_indirect_client delay_pool_uses_indirect_client \
    host_verify_strict client_dst_passthru ftp_ icp_ htcp_ snmp_ udp_ mcast_ digest_ minimum_direct_ query_icmp \
    announce_ icap_ adaptation_ store_id_ storeurl_rewrite_ url_rewrite_host_header url_rewrite_bypass \
    redirector_bypass redirect_rewrites_host_header delay_pools delay_initial_bucket_level wccp2_ \
    sslcrtd_ sslproxy_session_ sslproxy_options sslproxy_cipher sslproxy_version sslproxy_cert_sign sslproxy_cert_sign_hash \
    sslproxy_cert_adapt sslproxy_foreign_intermediate_certs ssl_unclean_shutdown ssl_engine";

const ICAP: &str = "Reprise has no ICAP or eCAP, so nothing is scanned; use lists or [rewrite], or a scanning proxy as a parent";
const PEERS: &str =
    "Reprise speaks neither ICP nor HTCP; docs/cluster.md shows how several nodes share the load";
const KEYS: &str = "write a [[cache.rule]] with a `key`, or use cache.presets";

/// Each with the first word that makes it harmless, and what to say otherwise. These come before [`UNNEEDED`].
const ADVICE: &[(&str, &str, &str)] = &[
    ("icap_service", "", ICAP),
    ("ecap_service", "", ICAP),
    ("ecap_enable", "off", ICAP),
    ("icp_port", "0", PEERS),
    ("udp_port", "0", PEERS),
    ("htcp_port", "0", PEERS),
    ("snmp_port", "0", "Reprise has no SNMP; its metrics are for Prometheus"),
    ("ftp_port", "", "Reprise has no FTP"),
    ("wccp_router", "", "Reprise has no WCCP; route the traffic to this machine"),
    ("wccp2_router", "", "Reprise has no WCCP; route the traffic to this machine"),
    ("store_id_program", "none", KEYS),
    ("storeurl_rewrite_program", "none", KEYS),
    ("minimum_object_size", "0", "no object is too small to be cached"),
    ("offline_mode", "off", "set stale_if_error in a [[cache.rule]]"),
    ("request_body_max_size", "0", "Reprise has no cap on uploads"),
    ("append_domain", "", "add it to `search` in /etc/resolv.conf"),
    ("ident_lookup_access", "deny", "Reprise makes no ident look-ups; use logins"),
    ("on_unsupported_protocol", "respond", "list such hosts in tls.except"),
    ("client_netmask", "255.255.255.255", "the log has whole addresses; a log.format without %>a has none"),
    ("error_default_language", "en", "set pages.dir to the folder of that language"),
];

pub fn report(conf: &Conf) {
    // Such a port answers nobody unless a line allows it.
    for (port, access) in
        [("icp_port", "icp_access"), ("htcp_port", "htcp_access"), ("snmp_port", "snmp_access")]
    {
        if !conf.take(&[access]).iter().any(|line| line.word(0) == "allow") {
            conf.take(&[port]);
        }
    }
    for line in conf.left_over() {
        let name = line.name.as_str();
        let covers = |known: &str| if known.ends_with('_') { name.starts_with(known) } else { name == known };
        match ADVICE.iter().find(|(known, ..)| *known == name) {
            Some((_, harmless, _)) if line.word(0) == *harmless => {}
            Some((.., advice)) => conf.lose(line, advice),
            None if UNNEEDED.split(' ').any(covers) => {}
            None => conf.lose(line, "Reprise has no counterpart, or this is not a directive of Squid's"),
        }
    }
}
