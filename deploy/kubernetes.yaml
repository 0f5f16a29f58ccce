# A coordinator, its learners and a site, with mutual TLS. docs/deployment.md has the commands that
# make the ConfigMap and the Secrets named here, and says how far this file has been checked.
#
# The probes run `cool health`, as the kubelet's own gRPC probe cannot present a certificate.
apiVersion: v1
kind: Service
metadata:
  name: coolnet
spec:
  selector: {app.kubernetes.io/name: coolnet, app.kubernetes.io/component: coordinator}
  ports:
    - {name: grpc, port: 7070, targetPort: grpc}
    - {name: metrics, port: 9464, targetPort: metrics}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: coolnet-coordinator
spec:
  replicas: 1 # a cluster has one coordinator
  serviceName: coolnet
  selector:
    matchLabels: {app.kubernetes.io/name: coolnet, app.kubernetes.io/component: coordinator}
  template:
    metadata:
      labels: {app.kubernetes.io/name: coolnet, app.kubernetes.io/component: coordinator}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false # they would set variables that start with COOLNET_
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: coordinator
          image: coolnet
          args: [coordinator, /problem/problem.toml]
          env:
            - {name: COOLNET_LISTEN, value: "0.0.0.0:7070"}
            - {name: COOLNET_METRICS, value: "0.0.0.0:9464"}
            - {name: COOLNET_CREDENTIALS, value: /credentials}
            - {name: COOLNET_STATE, value: /state/coolnet}
            - {name: COOLNET_LEARNERS, value: "2"}
          ports:
            - {name: grpc, containerPort: 7070}
            - {name: metrics, containerPort: 9464}
          # None asks for --working: that needs a learner, and learners come through the Service,
          # which leads only to a coordinator that is ready.
          startupProbe:
            exec: {command: [cool, health, coordinator, "127.0.0.1:7070"]}
            periodSeconds: 5
            timeoutSeconds: 15
            failureThreshold: 120
          readinessProbe:
            exec: {command: [cool, health, coordinator, "127.0.0.1:7070"]}
            timeoutSeconds: 15
          livenessProbe:
            exec: {command: [cool, health, coordinator, "127.0.0.1:7070"]}
            periodSeconds: 30
            timeoutSeconds: 15
          resources:
            requests: {cpu: 500m, memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: state, mountPath: /state}
            - {name: problem, mountPath: /problem, readOnly: true}
            - {name: credentials, mountPath: /credentials, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: problem, configMap: {name: coolnet-problem}}
        - {name: credentials, secret: {secretName: coolnet-coordinator, defaultMode: 0440}}
        - {name: tmp, emptyDir: {}}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 5Gi}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: coolnet-learner
spec:
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: coolnet, app.kubernetes.io/component: learner}
  template:
    metadata:
      labels: {app.kubernetes.io/name: coolnet, app.kubernetes.io/component: learner}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: learner
          image: coolnet
          args: [learner]
          env:
            - {name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
            - {name: COOLNET_COORDINATOR, value: "coolnet:7070"}
            - {name: COOLNET_LISTEN, value: "0.0.0.0:7071"}
            # A Service may hide the address that a call came from. The brackets are for IPv6.
            - {name: COOLNET_ADVERTISE, value: "[$(POD_IP)]:7071"}
            - {name: COOLNET_CREDENTIALS, value: /credentials}
          ports:
            - {name: grpc, containerPort: 7071}
          startupProbe:
            exec: {command: [cool, health, learner, "127.0.0.1:7071"]}
            periodSeconds: 5
            timeoutSeconds: 15
            failureThreshold: 60
          readinessProbe:
            exec: {command: [cool, health, learner, "127.0.0.1:7071", --working]}
            timeoutSeconds: 15
          livenessProbe:
            exec: {command: [cool, health, learner, "127.0.0.1:7071"]}
            periodSeconds: 30
            timeoutSeconds: 15
          resources:
            requests: {cpu: 250m, memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: credentials, mountPath: /credentials, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: credentials, secret: {secretName: coolnet-learner, defaultMode: 0440}}
        - {name: tmp, emptyDir: {}}
---
# One site. For another, copy from here to the end, and change its name throughout.
apiVersion: v1
kind: Service
metadata:
  name: coolnet-site-north
spec:
  selector: {app.kubernetes.io/name: coolnet, app.kubernetes.io/instance: site-north}
  ports:
    - {name: grpc, port: 7071, targetPort: grpc}
    - {name: metrics, port: 9464, targetPort: metrics}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: coolnet-site-north
spec:
  replicas: 1 # an id must come back to the site that issued it
  serviceName: coolnet-site-north
  selector:
    matchLabels: {app.kubernetes.io/name: coolnet, app.kubernetes.io/instance: site-north}
  template:
    metadata:
      labels:
        app.kubernetes.io/name: coolnet
        app.kubernetes.io/component: site
        app.kubernetes.io/instance: site-north
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: site
          image: coolnet
          args: [site]
          env:
            - {name: COOLNET_COORDINATOR, value: "coolnet:7070"}
            - {name: COOLNET_LISTEN, value: "0.0.0.0:7071"}
            - {name: COOLNET_METRICS, value: "0.0.0.0:9464"}
            - {name: COOLNET_CREDENTIALS, value: /credentials}
            - {name: COOLNET_STATE, value: /state/coolnet}
          ports:
            - {name: grpc, containerPort: 7071}
            - {name: metrics, containerPort: 9464}
          # None asks after the coordinator: a site serves without it.
          startupProbe:
            exec:
              command: [cool, health, site, "127.0.0.1:7071", --credentials, /credentials/server]
            periodSeconds: 5
            timeoutSeconds: 15
            failureThreshold: 120
          readinessProbe:
            exec:
              command: [cool, health, site, "127.0.0.1:7071", --credentials, /credentials/server]
            timeoutSeconds: 15
          livenessProbe:
            exec:
              command: [cool, health, site, "127.0.0.1:7071", --credentials, /credentials/server]
            periodSeconds: 30
            timeoutSeconds: 15
          resources:
            requests: {cpu: 500m, memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: state, mountPath: /state}
            - {name: credentials, mountPath: /credentials, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: credentials
          projected:
            defaultMode: 0440
            sources:
              - secret: {name: coolnet-site-north}
              - secret:
                  name: coolnet-site-north-server
                  items:
                    - {key: ca.pem, path: server/ca.pem}
                    - {key: cert.pem, path: server/cert.pem}
                    - {key: key.pem, path: server/key.pem}
        - {name: tmp, emptyDir: {}}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 5Gi}
