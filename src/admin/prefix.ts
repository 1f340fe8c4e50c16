export const ADMIN_PREFIX = "/_lethe/v1";
