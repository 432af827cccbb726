/* A client on open62541 at work on a plant: open62541 URL [MODE CERTIFICATE KEY URI USER PASSWORD]
 * It prints a name and a finding on each line, for test_other_stacks.py to judge. */
#include <open62541/client.h>
#include <open62541/client_config_default.h>
#include <open62541/client_highlevel.h>
#include <open62541/client_subscriptions.h>
#include <open62541/plugin/pki_default.h>
#include <stdio.h>
#include <stdlib.h>

#define TAG(path) UA_NODEID_STRING(2, path)
#define STANDARD(name) UA_NODEID_NUMERIC(0, UA_NS0ID_##name)
#define FEED TAG("Plant.Disturbances.T_feed")
#define UNTIL(done) while (!(done)) require(UA_Client_run_iterate(client, 20))

static UA_Client *client;
static double feed;
static struct { UA_NodeId condition; UA_ByteString id; bool acknowledged, shelved; } event;

static void require(UA_StatusCode code) {
    if (code == UA_STATUSCODE_GOOD) return;
    printf("failed\t%s\n", UA_StatusCode_name(code));
    exit(1);
}

static void tell(const char *name, UA_StatusCode code) {
    printf("found %s\t%s\n", name, UA_StatusCode_name(code));
}

static UA_ByteString load(const char *path) {
    UA_ByteString data = {0, malloc(10000)};
    data.length = fread(data.data, 1, 10000, fopen(path, "rb"));
    return data;
}

static UA_StatusCode set(UA_NodeId node, void *value, int type) {
    UA_Variant variant;
    UA_Variant_setScalar(&variant, value, &UA_TYPES[type]);
    return UA_Client_writeValueAttribute(client, node, &variant);
}

static void on_value(UA_Client *c, UA_UInt32 s, void *sc, UA_UInt32 m, void *mc, UA_DataValue *v) {
    feed = *(double *)v->value.data;
}

static void on_event(UA_Client *c, UA_UInt32 s, void *sc, UA_UInt32 m, void *mc, size_t count,
                     UA_Variant *fields) {
    UA_NodeId_copy(fields[0].data, &event.condition);
    UA_ByteString_copy(fields[1].data, &event.id);
    event.acknowledged = *(bool *)fields[2].data;
    event.shelved = *(bool *)fields[3].data;
}

/* The first clause, with no browse path, is the ConditionId. */
static UA_EventFilter alarm_filter(void) {
    static UA_QualifiedName names[4];
    static UA_SimpleAttributeOperand select[4];
    char *texts[] = {"EventId", "AckedState", "Id", "SuppressedOrShelved"};
    size_t first[] = {0, 0, 1, 3}, length[] = {0, 1, 2, 1};
    for (int n = 0; n < 4; n++) {
        names[n] = UA_QUALIFIEDNAME(0, texts[n]);
        select[n].typeDefinitionId = n ? STANDARD(ALARMCONDITIONTYPE) : STANDARD(CONDITIONTYPE);
        select[n].attributeId = n ? UA_ATTRIBUTEID_VALUE : UA_ATTRIBUTEID_NODEID;
        select[n].browsePath = n ? names + first[n] : NULL;
        select[n].browsePathSize = length[n];
    }
    return (UA_EventFilter){.selectClausesSize = 4, .selectClauses = select};
}

static void *history(UA_NodeId node, void *details, int type) {
    UA_HistoryReadValueId item = {.nodeId = node};
    UA_HistoryReadRequest request = {.nodesToReadSize = 1, .nodesToRead = &item};
    UA_ExtensionObject_setValue(&request.historyReadDetails, details, &UA_TYPES[type]);
    UA_HistoryReadResponse response = UA_Client_Service_historyRead(client, request);
    require(response.responseHeader.serviceResult);
    require(response.results[0].statusCode);
    return response.results[0].historyData.content.decoded.data;
}

static void log_in(int count, char **arguments) {
    client = UA_Client_new();
    UA_ClientConfig *config = UA_Client_getConfig(client);
    config->timeout = 60000;
    if (count == 2) return require(UA_Client_connect(client, arguments[1]));
    UA_ByteString certificate = load(arguments[3]), key = load(arguments[4]);
    require(UA_ClientConfig_setDefaultEncryption(config, certificate, key, NULL, 0, NULL, 0));
    UA_CertificateVerification_AcceptAll(&config->certificateVerification);
    config->securityMode = atoi(arguments[2]);
    config->clientDescription.applicationUri = UA_STRING_ALLOC(arguments[5]);
    require(UA_Client_connectUsername(client, arguments[1], arguments[6], arguments[7]));
}

static void subscribe(void) {
    UA_CreateSubscriptionRequest asked = UA_CreateSubscriptionRequest_default();
    asked.requestedPublishingInterval = 20;
    UA_UInt32 id = UA_Client_Subscriptions_create(client, asked, NULL, NULL, NULL).subscriptionId;
    UA_MonitoredItemCreateRequest item = UA_MonitoredItemCreateRequest_default(FEED);
    tell("value item", UA_Client_MonitoredItems_createDataChange(
        client, id, UA_TIMESTAMPSTORETURN_BOTH, item, NULL, on_value, NULL).statusCode);
    UA_EventFilter filter = alarm_filter();
    item = UA_MonitoredItemCreateRequest_default(STANDARD(SERVER));
    item.itemToMonitor.attributeId = UA_ATTRIBUTEID_EVENTNOTIFIER;
    UA_ExtensionObject_setValue(&item.requestedParameters.filter, &filter,
                                &UA_TYPES[UA_TYPES_EVENTFILTER]);
    require(UA_Client_MonitoredItems_createEvent(
        client, id, UA_TIMESTAMPSTORETURN_BOTH, item, NULL, on_event, NULL).statusCode);
    UA_Variant number, *handles;
    size_t count;
    UA_Variant_setScalar(&number, &id, &UA_TYPES[UA_TYPES_UINT32]);
    require(UA_Client_call(client, STANDARD(SERVER), STANDARD(SERVER_GETMONITOREDITEMS), 1, &number,
                           &count, &handles));
    printf("found items\t%zu\n", handles[0].arrayLength);
}

/* One heartbeat and no more: the plant's watchdog expires. */
static void handle_an_alarm(void) {
    UA_UInt32 beat = 1;
    require(set(TAG("Plant.Watchdog.Heartbeat"), &beat, UA_TYPES_UINT32));
    UNTIL(event.id.length);
    UA_String path = event.condition.identifier.string;
    printf("found condition\t%.*s\n", (int)path.length, path.data);
    UA_LocalizedText comment = UA_LOCALIZEDTEXT("en", "seen");
    UA_Variant given[2];
    UA_Variant_setScalar(given, &event.id, &UA_TYPES[UA_TYPES_BYTESTRING]);
    UA_Variant_setScalar(given + 1, &comment, &UA_TYPES[UA_TYPES_LOCALIZEDTEXT]);
    require(UA_Client_call(client, event.condition,
                           STANDARD(ACKNOWLEDGEABLECONDITIONTYPE_ACKNOWLEDGE), 2, given, NULL, NULL));
    UNTIL(event.acknowledged);
    require(UA_Client_call(client, event.condition, STANDARD(SHELVEDSTATEMACHINETYPE_ONESHOTSHELVE),
                           0, NULL, NULL, NULL));
    UNTIL(event.shelved);
}

static void read_history(UA_DateTime start) {
    UA_DateTime end = UA_DateTime_now();
    UA_ReadRawModifiedDetails last = {.endTime = end, .numValuesPerNode = 1};
    UA_HistoryData *data = history(FEED, &last, UA_TYPES_READRAWMODIFIEDDETAILS);
    printf("found last value\t%g\n", *(double *)data->dataValues[0].value.data);
    UA_NodeId maximum = STANDARD(AGGREGATEFUNCTION_MAXIMUM);
    UA_ReadProcessedDetails processed = {start, end, 0, 1, &maximum, {true}};
    data = history(FEED, &processed, UA_TYPES_READPROCESSEDDETAILS);
    printf("found maximum\t%g\n", *(double *)data->dataValues[0].value.data);
    UA_ReadEventDetails past = {0, start, end, alarm_filter()};
    UA_HistoryEvent *events = history(STANDARD(SERVER), &past, UA_TYPES_READEVENTDETAILS);
    printf("found past events\t%zu\n", events->eventsSize);
}

int main(int count, char **arguments) {
    UA_DateTime start = UA_DateTime_now();
    log_in(count, arguments);
    UA_Client_getConfig(client)->noReconnect = true; /* so that a dropped channel shows */
    UA_Variant value;
    require(UA_Client_readValueAttribute(client, TAG("Plant.Rig"), &value));
    UA_String *rig = value.data;
    printf("found rig\t%.*s\n", (int)rig->length, rig->data);
    tell("reset", UA_Client_call(client, TAG("Plant"), TAG("Plant.Reset"), 0, NULL, NULL, NULL));
    subscribe();
    float wanted = 1e6;
    tell("wild write", set(FEED, &wanted, UA_TYPES_FLOAT));
    wanted = 30.5;
    require(set(FEED, &wanted, UA_TYPES_FLOAT));
    UNTIL(feed == wanted);
    handle_an_alarm();
    read_history(start);
    tell("disconnect", UA_Client_disconnect(client));
    return 0;
}
